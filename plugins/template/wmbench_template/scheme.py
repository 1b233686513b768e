"""A scheme on wmbench's own base class, which marks a whole batch in one call."""

import numpy as np

import wmbench


class BitVote(wmbench.GreenListScheme):
    """The context picks a bit of the message, and that bit picks one of two green lists."""

    name = "bit-vote"
    # An edit to this file has the stored texts written again. Once the scheme has settled, declare
    # `version = 1` here, and raise that number whenever its results change.
    cites = wmbench.Citation(title="The Title of Your Paper")
    context: int = wmbench.param(1, "How many preceding tokens key the green list", ge=1, le=8)

    # `tune` and the leaderboard adjust the strength, and try each of the other settings.
    sweep = wmbench.Sweep("delta", [1, 2, 4])
    worth_trying = {"context": [1, 2, 4]}  # noqa: RUF012

    def green_list(self, step: wmbench.Step) -> wmbench.Bytes:
        contexts = step.context(self.context)
        positions = self.key.stream("position").below(self.bits, contexts)
        carried = wmbench.to_digits(step.messages, self.bits)[np.arange(step.rows), positions]
        return self.key.stream("green").coins(step.width, contexts, carried)

    def read(self, tokens: wmbench.Ints) -> wmbench.Extraction:
        contexts, scored, _ = wmbench.pairs(tokens, self.context, keep="distinct")
        positions = self.key.stream("position").below(self.bits, contexts)
        green = self.key.stream("green").coin(scored[:, None], contexts[:, None], [0, 1])
        votes = np.zeros((self.bits, 2), int)
        np.add.at(votes, positions, green)
        p_value = wmbench.binomial_p_value(votes.max(1).sum(), len(scored), bits=self.bits)
        return wmbench.Extraction(wmbench.from_digits(votes.argmax(1)), p_value)

    def symbols(self, message: int) -> list[int]:
        """Optional. With it, `frame` and `steal` can try to forge a stranger's message."""
        return list(wmbench.to_digits([message], self.bits)[0].tolist())


@wmbench.hookimpl
def register_schemes(register: wmbench.Register) -> None:
    register(BitVote)
