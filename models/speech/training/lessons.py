"""An endless row of batches, in which what fools the network comes up again."""

import itertools
import multiprocessing
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import torch
from torch.utils.data import DataLoader, IterableDataset, get_worker_info

from maoi.core.types.samples import Floats
from maoi.models.speech.training.batches import BATCH_S, Batches, Lesson
from maoi.models.speech.training.decoys import Decoys
from maoi.models.speech.training.scenes import Composer, Word

_MINE_EVERY_S = 900  # of composed sound
_FOOLED_CHANCE = 0.2
_GPU_BATCH_S, _GPU_VARIANTS = 6 * BATCH_S, 2  # a GPU's step takes hardly longer for a larger batch


@dataclass(frozen=True)
class Recordings:
    words: Sequence[Word]
    talk: Sequence[Floats]
    noise: Sequence[Floats]
    sounds: Sequence[Floats]


@dataclass
class Lessons(IterableDataset):
    recordings: Recordings
    chance_of_word: Callable[[torch.Tensor], Floats]  # in each window of these features
    seed: int
    batch_s: float = BATCH_S
    variants: int = 1  # lessons from each set of scenes

    def __iter__(self) -> Iterator[Lesson]:
        heard, worker = self.recordings, get_worker_info()
        seed = worker.seed if worker else self.seed
        decoys = Decoys(heard.talk, heard.sounds, seed)
        composer = Composer(heard.words, heard.talk, heard.noise, seed, heard.sounds, decoys.draw)
        batches = Batches(composer, seed, self.batch_s)
        for step in itertools.count():
            if step % round(_MINE_EVERY_S / self.batch_s) == 0:
                decoys.mine(lambda windows: self.chance_of_word(batches.plain(windows)))
            variants = list(itertools.islice(batches.variants(), self.variants))
            batch = variants[0]
            talk = {index: scene.talk for index, scene in enumerate(batch.scenes) if scene.talk is not None}
            if talk:
                chances = self.chance_of_word(batch.features[list(talk)])
                for fooling in itertools.compress(talk.values(), chances > _FOOLED_CHANCE):
                    composer.repeat(fooling)
            yield from (variant.lesson() for variant in variants)

    def for_a_gpu(self, cores: int) -> DataLoader:
        """A GPU learns faster than a core composes, so every other core composes too.

        Only forked processes share the recordings without a copy each.
        """
        self.batch_s, self.variants = _GPU_BATCH_S, _GPU_VARIANTS
        if cores == 1 or "fork" not in multiprocessing.get_all_start_methods():
            return DataLoader(self, batch_size=None)
        return DataLoader(
            self, batch_size=None, num_workers=cores - 1, multiprocessing_context="fork", in_order=False
        )
