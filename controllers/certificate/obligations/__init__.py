"""The obligations that `check` derives from a bundle with the kernel alone."""
