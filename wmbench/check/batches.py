"""The check that a row's text depends on nothing but that row."""

import numpy as np

from wmbench.check.bench import VOCABULARY
from wmbench.check.simulation import MadeUpModel
from wmbench.check.subject import Subject
from wmbench.check.verdicts import Fault
from wmbench.generation.decoding import Decoding
from wmbench.generation.loop import generate
from wmbench.maths.arrays import Ints

_STEPS = 48


def batch_rows(subject: Subject) -> None:
    scheme = subject.scheme()
    # Nucleus sampling gives each row its own number of candidates, and so its own padding.
    decoding = Decoding(method="nucleus", top_p=0.9, top_k=subject.top_k)
    model = MadeUpModel(VOCABULARY)

    def texts(samples: list[int]) -> Ints:
        prompts = [[sample + 1] * (sample + 1) for sample in samples]
        messages = [subject.random_messages[sample] for sample in samples]
        return generate(model, prompts, _STEPS, decoding, samples, scheme, messages)

    # The twin rows meet the same contexts, which exposes a memory that rows share.
    samples = [0, 1, 2, 1, 3]
    together = texts(samples)
    for rows in ([3], [4, 0]):
        for row, apart in zip(rows, texts([samples[row] for row in rows]), strict=True):
            differences = np.flatnonzero(apart != together[row])
            if len(differences):
                raise Fault(
                    f"one prompt, message and seed gave different texts, from token "
                    f"{differences[0]} on, in batches of {len(samples)} and {len(rows)}"
                )
