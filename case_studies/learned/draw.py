"""Draw the guaranteed chance of finishing against the deadline, with and without the workaround."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import imc_verify

HERE = Path(__file__).parent
DEADLINES = np.unique(np.geomspace(1, 1e6, 49).round().astype(int))


def guarantees(model: imc_verify.Model) -> list[float | None]:
    """Return the lower probability of finishing by each deadline."""
    return [imc_verify.check(model, f'Pmin=? [ F<={steps} "done" ]').value for steps in DEADLINES]


def main() -> None:
    """Write workaround.png."""
    figure, axes = plt.subplots(figsize=(7, 3.6), layout="constrained")
    for unseen in ("1e-3", "1e-4", "1e-5"):
        raised = imc_verify.load(HERE / "raised.prism", {"unseen": float(unseen)})
        axes.plot(DEADLINES, guarantees(raised), "--", label=f"zeros raised to {unseen}")
    learned = imc_verify.load(HERE / "learned.prism")
    axes.plot(DEADLINES, guarantees(learned), "k", linewidth=2, label="as learned")
    axes.set(xscale="log", xlabel="deadline, in steps", ylabel="lower probability of finishing")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="lower right")
    figure.savefig(HERE / "workaround.png", dpi=120)


if __name__ == "__main__":
    main()
