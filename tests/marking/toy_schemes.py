"""Two small schemes, loaded as a plugin file."""

import numpy as np

import wmbench


class Toy(wmbench.GreenListScheme):
    """One green list for each message."""

    name = "toy"

    def prepare(self):
        self.stream = self.key.stream("toy")
        self.salt = self.remember("salt", lambda: 3)

    def salted(self, contexts, offsets):
        return contexts + np.uint64(self.salt)

    def green_list(self, step):
        contexts = self.salted(step.context(), step.position)
        return self.stream.coins(step.width, contexts, step.messages)

    def read(self, tokens):
        found = wmbench.pairs(tokens, keep="distinct")
        contexts = self.salted(found.contexts, found.offsets)
        messages = np.arange(1 << self.bits)[:, None]
        greens = self.stream.coin(found.tokens, contexts, messages).sum(1)
        p_value = wmbench.binomial_p_value(int(greens.max()), len(contexts), bits=self.bits)
        return wmbench.Extraction(int(greens.argmax()), p_value)

    def robust_bound(self, tokens, message, alpha):
        return len(tokens) // 50


class Counting(Toy):
    """The same, keyed by each token's offset from the start."""

    name = "counting"
    needs_start = plans_length = True

    def salted(self, contexts, offsets):
        return contexts + (np.asarray(offsets, np.uint64) << np.uint64(32))


@wmbench.hookimpl
def register_schemes(register):
    register(Toy)
    register(Counting)
