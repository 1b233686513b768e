"""The plugins that made the stored run. An edit to their code would start new files."""

import numpy as np

import wmbench


class Parity(wmbench.GreenListScheme):
    name = "parity"

    def green_list(self, step):
        return np.arange(step.width) % 2 == np.array(step.messages)[:, None]

    def read(self, tokens):
        return wmbench.Extraction(int(np.mean(tokens % 2) > 0.5), 1.0, {"tokens": len(tokens)})


class Halve(wmbench.Attack):
    name = "halve"

    def apply(self, target):
        return target.text[: len(target.text) // 2]


class Characters(wmbench.Metric):
    name = "characters"
    reads = wmbench.Text

    def score(self, text):
        return len(text.text)


@wmbench.hookimpl
def register_schemes(register):
    register(Parity)


@wmbench.hookimpl
def register_attacks(register):
    register(Halve)


@wmbench.hookimpl
def register_metrics(register):
    register(Characters)
