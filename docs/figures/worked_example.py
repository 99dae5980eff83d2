"""Draw the figure of model.md from that page's own code: python docs/figures/worked_example.py"""

import re
from pathlib import Path

from matplotlib.figure import Figure

HERE = Path(__file__).resolve().parent
COLOURS = ("#0072B2", "#000000", "#D55E00")

page = (HERE.parent / "model.md").read_text(encoding="utf-8")
example: dict = {}
for block in re.findall(r"^```python\n(.*?)^```", page, re.MULTILINE | re.DOTALL):
    exec(block, example)
x, latent = example["x"], example["latent"]

figure = Figure(figsize=(9, 3), layout="constrained")
left, centre, right = figure.subplots(1, 3)
for ax, curves, title in (
    (left, latent.values(), "1. Latent curves may cross"),
    (centre, example["unit"], "2. Splits of (0, 1) cannot"),
    (right, example["quantiles"], "3. Quantiles of the response"),
):
    for level, curve, colour in zip(latent, curves, COLOURS, strict=True):
        ax.plot(x, curve, "o-", color=colour, markersize=4)
        ax.text(x[-1] + 0.12, curve[-1], level, color=colour, va="center")
    ax.set(xlabel="x", xticks=x, xlim=(-0.2, 3.7))
    ax.set_title(title, loc="left", fontsize=11)
    ax.spines[["top", "right"]].set_visible(False)

left.set_ylabel("latent value")
centre.set(ylabel="q", ylim=(0, 1), yticks=[0, *latent, 1])
centre.hlines(list(latent), x[0], x[-1], "grey", "dotted", linewidth=1)
right.set(ylabel="y", ylim=(8, 15.2))
right.plot(x, example["trend"], ":", color="grey", label="trend")
right.plot(1, 11, "x", color="#009E73", markeredgewidth=2, label="observation of step 4")
right.legend(frameon=False, fontsize=9, loc="lower right")
figure.savefig(HERE / "worked_example.png", dpi=100, metadata={"Software": None})
