"""Mix fine-tuned speech weights with those that they started from, which wins back accuracy in dry sound."""

from pathlib import Path

import typer

from maoi.models.speech.weights import Weights, read_weights, save_weights


def main(start: Path, tuned: Path, out: Path, tuned_share: float = 0.8) -> None:
    old, new = read_weights(start), read_weights(tuned)
    tensors = {
        name: tuned_share * tensor.astype("f") + (1 - tuned_share) * old.tensors[name].astype("f")
        if tensor.dtype.kind == "f"
        else tensor
        for name, tensor in new.tensors.items()
    }
    save_weights(out, Weights(new.architecture, tensors), {"tuned_share": tuned_share})


if __name__ == "__main__":
    typer.run(main)
