"""Each benchmark times debtgate beside a peer in one run and prints the ratio."""
