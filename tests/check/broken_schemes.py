"""Two sound schemes, and copies of them that are each broken in one way."""

import os

import numpy as np
import torch

import wmbench
from wmbench import Extraction


class Sound(wmbench.GreenListScheme):
    name = "sound"
    keep = "distinct"

    def stream(self, label):
        return self.key.stream(label)

    def positions(self, contexts):
        return self.stream("position").below(self.bits, contexts)

    def carried(self, step):
        digits = wmbench.to_digits(step.messages, self.bits)
        return digits[range(step.rows), self.positions(step.context())]

    def green_list(self, step):
        return self.stream("green").coins(step.width, step.context(), self.carried(step))

    def votes(self, tokens):
        contexts, scored, _ = wmbench.pairs(tokens, keep=self.keep)
        votes = np.zeros((self.bits, 2), int)
        for bit in (0, 1):
            green = self.stream("green").coin(scored, contexts, bit)
            votes[:, bit] = np.bincount(self.positions(contexts)[green], minlength=self.bits)
        return votes, len(scored)

    def p_value(self, greens, trials):
        return wmbench.binomial_p_value(greens, trials, bits=self.bits)

    def read(self, tokens):
        votes, trials = self.votes(tokens)
        return Extraction(
            wmbench.from_digits(votes.argmax(1)), self.p_value(votes.max(1).sum(), trials)
        )


class SoundRace(wmbench.DistributionScheme):
    """Only its sampling is checked."""

    name = "sound-race"
    unbiased = True

    def is_marked(self, step):
        return step.is_new_context(1)

    def uniforms(self, step, candidates):
        return self.key.stream("race").uniform(step.context()[:, None], candidates)

    def reweight(self, step, candidates, probabilities):
        winners = (probabilities / -torch.tensor(self.uniforms(step, candidates)).log()).argmax(1)
        chosen = torch.zeros_like(probabilities).scatter_(1, winners[:, None], 1)
        return torch.where(torch.tensor(self.is_marked(step))[:, None], chosen, probabilities)

    def read(self, tokens):
        return Extraction(0, 1.0)


class ReversesBits(Sound):
    def votes(self, tokens):
        votes, trials = super().votes(tokens)
        return votes[::-1], trials


class LosesZero(Sound):
    def read(self, tokens):
        found = super().read(tokens)
        return Extraction(found.message or 1, found.p_value)


class LosesOnes(Sound):
    def read(self, tokens):
        found = super().read(tokens)
        return Extraction(found.message % (2**self.bits - 1), found.p_value)


class NeverDetects(Sound):
    def p_value(self, greens, trials):
        return 1.0


class IgnoresKey(Sound):
    def stream(self, label):
        return wmbench.Key(b"fixed").stream(label)


class UsesHash(Sound):
    def stream(self, label):
        return self.key.stream(str(hash(label)))


class RemembersIntegerKeys(Sound):
    def prepare(self):
        self.labels = self.remember("labels", lambda: {5: "green", 8: "position"})

    def stream(self, label):
        return self.key.stream(self.labels[len(label)])


class DiesElsewhere(Sound):
    home: int = wmbench.param(0, "The only process in which it works")

    def prepare(self):
        if os.getpid() != self.home:
            os._exit(3)


class UsesFirstMessage(Sound):
    def carried(self, step):
        return wmbench.to_digits(step.messages, self.bits)[0, self.positions(step.context())]


class KeepsBatchOnSelf(Sound):
    def prepare(self):
        self.seen = set()

    def green_list(self, step):
        green = super().green_list(step)
        for row, context in zip(green, step.context().tolist(), strict=True):
            row *= context not in self.seen
            self.seen.add(context)
        return green


class MaskOfTokenizerSize(Sound):
    def green_list(self, step):
        size = self.bench.tokenizer.size
        return self.stream("green").coins(size, step.context(), self.carried(step))


class TableOfTokenizerSize(Sound):
    def positions(self, contexts):
        return super().positions(np.arange(self.bench.tokenizer.size))[contexts]


class ColourDependsOnWidth(Sound):
    def green_list(self, step):
        shifted = step.context() + np.uint64(step.width - self.bench.tokenizer.size)
        return self.stream("green").coins(step.width, shifted, self.carried(step))


class ProcessorThroughNumpy(Sound):
    def processor(self, messages, **options):
        inner = super().processor(messages, **options)
        return lambda ids, scores: inner(ids, torch.from_numpy(scores.numpy()))


class ExpOfRawLogits(Sound):
    def mark(self, step, logits):
        weights = (super().mark(step, logits) - 20).exp()
        return (weights / weights.sum(1, keepdim=True)).log()


class SetsGreenLogits(Sound):
    def mark(self, step, logits):
        green = np.unpackbits(self.green_list(step), 1, step.width, "little")
        return logits.masked_fill(torch.tensor(green == 1), 10)


class BansRedTokens(Sound):
    def mark(self, step, logits):
        green = np.unpackbits(self.green_list(step), 1, step.width, "little")
        return logits.masked_fill(torch.tensor(green == 0), -torch.inf)


class CentresLogits(Sound):
    def mark(self, step, logits):
        return super().mark(step, logits - logits.mean(1, keepdim=True))


class ForgetsToNormalise(SoundRace):
    def reweight(self, step, candidates, probabilities):
        return probabilities * torch.tensor(self.uniforms(step, candidates))


class DividesByTrials(Sound):
    def read(self, tokens):
        votes, trials = self.votes(tokens)
        found = super().read(tokens)
        return Extraction(found.message, found.p_value, {"share": int(votes.sum()) / trials})


class DetectsNothingness(Sound):
    def p_value(self, greens, trials):
        return super().p_value(greens, trials) if trials else 0.5


class ShowsPairsForTokens(Sound):
    def green_tokens(self, tokens, message):
        return np.ones(len(wmbench.pairs(tokens).tokens), bool)


class ForgetsTheSearch(Sound):
    def p_value(self, greens, trials):
        return wmbench.binomial_p_value(greens, trials)


class CountsRepeats(Sound):
    keep = "all"


class IgnoresTheList(Sound):
    def read_among(self, tokens, digits):
        return self.read(tokens)


class ClaimsUnbiased(Sound):
    unbiased = True
    delta = 1.0


class MarksRepeatedContexts(SoundRace):
    def is_marked(self, step):
        return np.ones(step.rows, bool)


class DropsRareTokens(SoundRace):
    def reweight(self, step, candidates, probabilities):
        common = probabilities * (probabilities > 0.007)
        return super().reweight(step, candidates, common / common.sum(1, keepdim=True))


class AsksForModel(Sound):
    def stream(self, label):
        return self.key.stream(f"{label} {self.favourite}")

    def prepare(self):
        model = self.bench.language_model("no/such-model", exact=True)
        self.favourite = int(model.logits(torch.tensor([[1, 2]]), 1).argmax())


class OnlyEightBits(Sound):
    def prepare(self):
        if self.bits != 8:
            raise wmbench.Unfit("it takes 8 bits")


class FailsToPrepare(Sound):
    def prepare(self):
        raise KeyError("table")


class Chatty(NeverDetects):
    name = "chatty"

    def prepare(self):
        print("debugging")


@wmbench.hookimpl
def register_schemes(register):
    register(Sound)
    register(Chatty)
