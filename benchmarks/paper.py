"""Reproduce section 4 of Välimaa and Leskelä, and carry it on to n = 10,000."""

import argparse
import itertools

import matplotlib.pyplot as plt
import numpy as np

from benchmarks import data, report
from benchmarks.transitions import MODELS, fit_boundary, sample, simulate
from sktbm import HSC, HollowSVD, TensorBlockModel, plot

CORES = {
    "uninformative": (data.PARITY, (0.002, 0.027)),
    "informative": (data.DIAGONAL, (0.001, 0.019)),
}
THEORY = {"Hollow": 1.5, "Vanilla": 4 / 3, "HSC": 4 / 3, "Aggregate": 2}
PUBLISHED = {
    "uninformative": {
        "Hollow": 1.43,
        "Vanilla": 1.29,
        "HSC": 1.26,
        "Aggregate": "fails",
    },
    "informative": {"Hollow": 1.43, "Vanilla": 1.31, "HSC": 1.24, "Aggregate": "2.00"},
}
# At large n, densities are tried within a factor of two of constant * n ** -theory.
LARGE = {
    "Hollow": ("uninformative", 3.8),
    "Vanilla": ("uninformative", 4.2),
    "HSC": ("uninformative", 3.2),
    "Aggregate": ("informative", 16),
}


def save(figure, name):
    figure.savefig(report.RESULTS / f"{name}.png", dpi=90)
    plt.close(figure)


def draw_boundary(ax, name, sizes, boundary):
    middle = np.exp(np.log(sizes).mean())
    height = np.exp(boundary.level) * middle**-boundary.exponent
    lines = [("fitted", boundary.exponent, "-", "#D55E00")]
    lines += [("theory", THEORY[name], "--", "black")] if name in THEORY else []
    for kind, exponent, style, colour in lines:
        densities = height * (sizes / middle) ** -exponent
        ax.plot(sizes, densities, style, color=colour, label=f"{kind} {exponent:.2f}")
    ax.legend(loc="upper right", fontsize="small")


def phase_diagram(kind, n_steps, n_repeats):
    """Draw one diagram, and give the rows of its table."""
    core, limits = CORES[kind]
    figure, axes = plt.subplots(
        1, 5, figsize=(15, 3.4), sharey=True, layout="constrained"
    )
    rows = []
    for name, ax in zip(MODELS, axes, strict=True):
        # The block model's search takes far longer than one eigen step.
        steps, repeats = (
            (n_steps, n_repeats)
            if name in THEORY
            else (n_steps * 2 // 3, -(-n_repeats // 3))
        )
        sizes = 2 * np.round(np.geomspace(30, 180, steps) / 2)
        densities = np.geomspace(*limits, steps)
        points = list(itertools.product(sizes, densities)) * repeats
        runs = simulate(name, core, points, f"{kind}, {name}")
        means = runs[:, 2].reshape(repeats, steps, steps).mean(axis=0)
        mesh = ax.pcolormesh(
            sizes, densities, means.T, vmin=0.5, vmax=1, cmap="cividis"
        )
        if boundary := fit_boundary(runs):
            draw_boundary(ax, name, sizes, boundary)
        ax.set(xscale="log", yscale="log", xlim=(30, 180), ylim=limits)
        ax.set(title=name, xlabel="n")
        ax.set_xticks([30, 60, 100, 180], ["30", "60", "100", "180"])
        ax.set_xticks([], minor=True)
        shrunk = fit_boundary(runs[: steps**2], inverse_penalty=1, n_resamples=1)
        rows.append(
            {
                "core": kind,
                "algorithm": name,
                "ours (95% interval)": str(boundary or "no boundary in range"),
                "ours, penalised": f"{shrunk.exponent:.2f}" if shrunk else "",
                "paper": PUBLISHED[kind].get(name, ""),
            }
        )
    axes[0].set_ylabel("ρ")
    figure.colorbar(mesh, ax=axes, label="accuracy", pad=0.01)
    save(figure, f"phase_{kind}")
    return rows


def large_n(largest, n_repeats):
    figure, axes = plt.subplots(1, 4, figsize=(13, 3.4), layout="constrained")
    sizes, rows = 2 * np.round(np.geomspace(100, largest, 5) / 2), []
    for (name, (kind, constant)), ax in zip(LARGE.items(), axes, strict=True):
        points = [
            (n, factor * constant * n ** -THEORY[name])
            for factor, n in itertools.product(np.geomspace(0.5, 2, 11), sizes)
        ]
        runs = simulate(name, CORES[kind][0], points * n_repeats, f"large n, {name}")
        dots = ax.scatter(
            *runs.T[:2], c=runs[:, 2], s=12, vmin=0.5, vmax=1, cmap="cividis"
        )
        if boundary := fit_boundary(runs):
            draw_boundary(ax, name, sizes, boundary)
        ax.set(xscale="log", yscale="log", xlabel="n", title=f"{name}, {kind}")
        halves = {
            f"n = {low:,.0f} to {high:,.0f}": runs[
                (runs[:, 0] >= low) & (runs[:, 0] <= high)
            ]
            for low, high in (sizes[[0, 2]], sizes[[2, 4]])
        }
        cells = {title: str(fit_boundary(half) or "") for title, half in halves.items()}
        rows.append({"algorithm": name, **cells, "theory": f"{THEORY[name]:.2f}"})
    axes[0].set_ylabel("ρ")
    figure.colorbar(dots, ax=axes, label="accuracy", pad=0.01)
    save(figure, "large_n")
    report.write_table("large_n", rows)


def embeddings():
    figure, axes = plt.subplots(2, 4, figsize=(13, 6), layout="constrained")
    for rho, column in zip([0.012, 0.008, 0.005, 0.003], axes.T, strict=True):
        X, labels = sample(data.NOISY, 200, rho, seed=0)
        models = HollowSVD(rho=rho), HSC(init="hollow", rho=rho)
        for model, ax in zip(models, column, strict=True):
            plot.embedding(
                model.set_params(random_state=0).fit(X), labels=labels, ax=ax
            )
            ax.set_title(f"{type(model).__name__}, ρ = {rho}")
    save(figure, "embeddings")


def reordering():
    X, _ = sample(data.PARITY, 40, 0.1, seed=0)
    model = TensorBlockModel(2, shared_modes=(0, 1, 2), random_state=0).fit(X)
    figure, (before, after) = plt.subplots(
        1, 2, figsize=(8, 3.9), subplot_kw={"projection": "3d"}, layout="constrained"
    )
    plot.scatter3d(X, ax=before).set_title("as observed")
    plot.scatter3d(X, model, ax=after).set_title("reordered by the clusters found")
    for ax in before, after:
        ax.view_init(elev=12, azim=-76)
    save(figure, "reordering")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="coarse, into build/paper")
    quick = parser.parse_args().quick
    if quick:
        report.RESULTS = report.RESULTS.parents[1] / "build" / "paper"
        report.RESULTS.mkdir(parents=True, exist_ok=True)
    reordering()
    embeddings()
    grid = (8, 1) if quick else (15, 10)
    report.write_table(
        "exponents", [r for kind in CORES for r in phase_diagram(kind, *grid)]
    )
    large_n(*((1000, 1) if quick else (10_000, 2)))


if __name__ == "__main__":
    main()
