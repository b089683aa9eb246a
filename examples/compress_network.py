"""Compress a binary neural network: `python examples/compress_network.py --output out/resnet`.

Keep only the sign of each convolution weight. One output channel can then be worked out from
another by redoing just the bits where their weights differ. So a layer needs one channel in full,
and the Hamming distances along a spanning tree of its channels for the rest (MST-compression, by Vo
et al., 2023, as the upgrading paper describes it).

A layer is an agent, its output channels are nodes, and a pair's default cost is its distance. An
agent's weight is the number of positions at which the layer is applied to one 224 x 224 image.

The upgrade is our own model. Call a real weight weak if it is smaller than its channel's median. An
upgraded pair does not redo the differing bits where both weights are weak, as if one of them had
the other's sign. That makes the channel, and any worked out from it, approximate, and the budget
limits how many pairs may do so. Nothing here runs the network or says how accurate it would be.

It needs `pip install safetensors huggingface_hub`, and downloads 47 MB unless given `--weights`.
On those real weights, of `timm/resnet18.a1_in1k`, the trees save 56.7% of 1,813,561,344 bit
operations for an image. With 100, 1,000 and 3,000 upgrades they save 58.2%, 64.3% and 68.4%.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray
from safetensors.numpy import load_file

MODEL = "timm/resnet18.a1_in1k"
OUTPUT_SIDE = {"conv1": 112, "layer1": 56, "layer2": 28, "layer3": 14, "layer4": 7}
"""The side of the output of each stage of a ResNet."""


def download() -> str:
    """The path of the model's weights, from the Hugging Face cache."""
    from huggingface_hub import hf_hub_download

    return hf_hub_download(MODEL, "model.safetensors")


def disagreements(signs: NDArray[np.float64]) -> NDArray[np.float64]:
    """For each pair of rows of 1, -1 and 0, the places where one has 1 and the other -1."""
    return (np.abs(signs) @ np.abs(signs).T - signs @ signs.T) / 2


def channel_pairs(layer: str, weights: NDArray[Any]) -> pa.Table:
    """A layer's complete graph, as rows of an inventory."""
    real = weights.reshape(len(weights), -1)
    signs = np.where(real < 0, -1.0, 1.0)
    is_weak = np.abs(real) < np.median(np.abs(real), axis=1, keepdims=True)
    distance, skipped = disagreements(signs), disagreements(signs * is_weak)
    source, target = np.triu_indices(len(real), 1)
    return pa.table(
        {
            "agent": pa.repeat(layer, len(source)),
            "source": source,
            "target": target,
            "default_cost": distance[source, target],
            "upgraded_cost": (distance - skipped)[source, target],
        }
    )


def plan(layers: dict[str, NDArray[Any]], positions: dict[str, int], budget: int, to: Path) -> Path:
    """Write the inventory and run `mmup plan` on it. Returns the run's folder."""
    to.mkdir(parents=True, exist_ok=True)
    pairs, agents = to / "pairs.parquet", to / "layers.parquet"
    pq.write_table(pa.concat_tables(channel_pairs(*layer) for layer in layers.items()), pairs)
    pq.write_table(pa.table({"agent": list(positions), "weight": list(positions.values())}), agents)
    command = [sys.executable, "-m", "mmup_pipeline", "plan", str(pairs), "--agents", str(agents)]
    command += ["--budget", str(budget), "--output", str(to / "plans")]
    if status := subprocess.run(command, stdout=subprocess.DEVNULL).returncode:
        sys.exit(status)
    return to / "plans" / "latest"


def main() -> None:
    """Print the bit operations that each budget saves."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--weights", help=f"a ResNet's .safetensors file (default: {MODEL})")
    parser.add_argument("--budget", type=int, default=3000, help="how many pairs may be upgraded")
    parser.add_argument("--output", type=Path, default=Path("out/resnet"))
    options = parser.parse_args()

    tensors = load_file(options.weights or download())
    layers = {name.removesuffix(".weight"): w for name, w in tensors.items() if w.ndim == 4}
    if not layers or any(name.split(".")[0] not in OUTPUT_SIDE for name in layers):
        parser.error(f"expected a ResNet, with convolutions in {', '.join(OUTPUT_SIDE)}")
    positions = {name: OUTPUT_SIDE[name.split(".")[0]] ** 2 for name in layers}
    run = plan(layers, positions, options.budget, options.output)

    # Every prefix of a plan is optimal, so one run answers for every smaller budget.
    trees = [json.loads((run / "summary.json").read_text())["objective_before"]]
    trees += pq.read_table(run / "plan").sort_by("rank")["objective_after"].to_pylist()
    plain = sum(positions[name] * w.size for name, w in layers.items())
    roots = sum(positions[name] * w[0].size for name, w in layers.items())
    print(f"{len(layers)} layers take {plain:,} bit operations for an image, channel by channel.")
    print(f"{'Upgrades':>8} {'With trees':>15} {'Saved by upgrades':>18} {'Saved in all':>13}")
    made = len(trees) - 1
    for budget in [*(b for b in (0, 10, 30, 100, 300, 1000) if b < made), made]:
        left, saved = roots + trees[budget], trees[0] - trees[budget]
        print(f"{budget:>8,} {left:>15,.0f} {saved:>18,.0f} {1 - left / plain:>13.1%}")


if __name__ == "__main__":
    main()
