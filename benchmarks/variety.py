"""How alike one user's answers to different prompts are: python -m benchmarks.variety SCHEME...

Eight users, each under a key of their own, put eight different `instructions` each to the chat
model, with the sampling of `--config chat`. Unmarked answers to the same prompts are the control.
"""

import argparse
import re
from itertools import combinations, islice
from statistics import fmean

import numpy as np

import wmbench
from wmbench.generation.barring import Rules
from wmbench.generation.decoding import Decoding
from wmbench.models.writing import write
from wmbench.plugins.registry import installed
from wmbench.run.work.seeding import sample_message

from .chat import MODEL, SAMPLING, TOKENS, instructions

USERS, ANSWERS, BITS = 8, 8, 32


def shared_words(answers: list[str]) -> float:
    """The mean over pairs of answers of their common words, as a share of all their words."""
    words = [set(re.findall(r"\w+", answer.lower())) for answer in answers]
    return fmean(len(one & other) / len(one | other) for one, other in combinations(words, 2))


def by_user(bench: wmbench.Workbench, spec: str | None) -> wmbench.Floats:
    """`shared_words` of each user's answers, in percent: [users]."""
    prompts = instructions(bench, USERS * ANSWERS)
    users = [row // ANSWERS for row in range(len(prompts))]
    schemes = []
    if spec:
        unbound = (installed().create(wmbench.Scheme, spec) for _ in range(USERS))
        own = [it.bind(bits=BITS, key=bytes([n]), bench=bench) for n, it in enumerate(unbound)]
        schemes = [own[user] for user in users]
    messages = [sample_message(0, user, BITS) for user in users]
    model, decoding = bench.language_model(), Decoding.checked("multinomial", **SAMPLING)
    seeds = range(len(prompts))
    texts = write(model, prompts, TOKENS, decoding, seeds, schemes, messages, Rules("natural"))
    answers = map(bench.tokenizer.decode, texts)
    return 100 * np.array([shared_words([*islice(answers, ANSWERS)]) for _ in range(USERS)])


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.variety", description=__doc__)
    parser.add_argument("schemes", nargs="+")
    specs, bench = parser.parse_args().schemes, wmbench.Workbench(MODEL, chat=True)
    unmarked = by_user(bench, None)
    print(f"unmarked: {unmarked.mean():.1f}% of words shared", flush=True)
    for spec in specs:
        marked = by_user(bench, spec)
        more = wmbench.mean_estimate((marked - unmarked).tolist())
        print(
            f"{spec}: {marked.mean():.1f}%, which is {more.value:+.1f} points "
            f"({more.low:+.1f} to {more.high:+.1f}, over the users)",
            flush=True,
        )


if __name__ == "__main__":
    main()
