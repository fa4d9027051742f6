"""Commands that build, check and question a bundle."""

import json
import shutil
import sys
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from controllers.base.errors import CertificateError, DebtgateError

if TYPE_CHECKING:
    from controllers.bundle import Claims

app = typer.Typer()

_Bundle = Annotated[str, Argument(help="A bundle's folder, or a shipped name such as 'reference'.")]
_Spec = Annotated[str, Argument(help="A TOML file, or a shipped name such as 'reference'.")]


@app.command()
def build(
    spec: _Spec,
    out: Annotated[Path, Option(metavar="BUNDLE", help="A new or empty folder.")],
    policy: Annotated[
        Path | None, Option(metavar="FILE", help="A Q-table or action table: .npz, .npy or CSV.")
    ] = None,
    reuse: Annotated[
        bool, Option(help="Take G-RAC's certificate from an earlier build for the same robot.")
    ] = True,
) -> None:
    """Train or take a policy, fit the storage function, and certify."""
    from controllers.reach import describe_reach
    from harness import certificates

    built = certificates.build(spec, out, policy, reuse=reuse)
    print(f"certified: {out}\n{_claims(built.bundle.claims)}")
    print(f"\nBins outside the learned set (D_L), listed in {out / 'uncertified.csv'}:")
    for cause, count in built.uncertified["cause"].value_counts().items():
        print(f"  {count:7,}  {cause}")
    print("", *describe_reach(built.bundle), sep="\n")


@app.command()
def check(
    bundle: _Bundle,
    as_json: Annotated[bool, Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Verify a bundle's certificate independently."""
    from controllers.bundle import load_bundle
    from harness import certificates

    loaded = load_bundle(bundle)
    try:
        claims = certificates.check(loaded)
    except CertificateError as error:
        if as_json:
            nothing = dict.fromkeys(type(loaded.claims).model_fields)
            print(json.dumps({"valid": False, "failure": str(error)} | nothing, indent=2))
        raise
    if as_json:
        print(json.dumps({"valid": True, "digest": loaded.digest} | dict(claims), indent=2))
    else:
        print(f"valid: every obligation holds for bundle {loaded.digest[:12]}\n{_claims(claims)}")


@app.command()
def query(
    bundle: _Bundle,
    states: Annotated[Path, Argument(help="CSV with the columns d, e, v and omega.")],
) -> None:
    """Say what a bundle guarantees at each state, as CSV."""
    from controllers.bundle import load_bundle
    from harness import certificates
    from harness.results.formats import to_csv

    # The answers wait in a file, so that a bad row near the end leaves none of them printed.
    with tempfile.SpooledTemporaryFile(1 << 24, "w+", encoding="utf-8", newline="") as waiting:
        header = ""
        for answers in certificates.query_in_blocks(load_bundle(bundle), states):
            waiting.write(to_csv(answers, exact=True).removeprefix(header))
            header = to_csv(answers[:0])
        waiting.seek(0)
        shutil.copyfileobj(waiting, sys.stdout)


@app.command()
def falsify(
    bundle: _Bundle,
    runs: Annotated[int, Option(metavar="N")] = 100_000,
    scale: Annotated[
        float, Option(help="Disturbance, drift and jitter, in certified bounds.")
    ] = 1.0,
    seed: int = 0,
) -> None:
    """Hunt for a counterexample to a bundle's claims, by sampling."""
    from controllers.bundle import load_bundle
    from harness import certificates

    loaded = load_bundle(bundle)
    hunt = certificates.falsify(loaded, runs, scale, seed)
    print(f"{hunt.counterexamples:,} counterexamples in {runs:,} runs (sampling, not proof)")
    print(f"worst sampled debt {hunt.worst_debt:.4f}; proven bound {loaded.claims.debt_bound:.4f}")
    if hunt.first:
        raise DebtgateError(f"at {scale:g} times the certified bounds, {hunt.first}")


@app.command()
def sets(
    bundle: _Bundle,
    out: Annotated[Path, Option(metavar="FILE", help="A .png, .svg or .pdf file.")],
) -> None:
    """Draw slices of a bundle's certified sets."""
    from harness import certificates

    certificates.draw_sets(bundle, out)
    print(out)


@app.command()
def literal(spec: _Spec) -> None:
    """Try the paper's one-sample fixed point and Lyapunov witnesses."""
    from harness import certificates

    route = certificates.literal(spec)
    print(route.text())
    if route.failure:
        raise CertificateError(route.failure)


def _claims(claims: "Claims") -> str:
    rows = {
        "handoff-safe share of the domain (h_R)": f"{claims.handoff_coverage:.1%}",
        "learned share (kappa_L)": f"{claims.learned_coverage:.1%}",
        "share with proven re-entry": f"{claims.reentry_coverage:.1%}",
        "debt bound (Delta_L^ver)": f"{claims.debt_bound:.4f}",
        "repayment (delta_R)": f"{claims.repayment:.4f}",
        "largest storage (V_max)": f"{claims.max_storage:.4f}",
        "most recoveries (J_R)": f"{claims.max_recoveries}",
        "most samples to re-entry (N_R^max)": f"{claims.max_reentry_samples}",
    }
    return "\n".join(f"  {name:<40}{value:>8}" for name, value in rows.items())
