import pytest

PLUGINS = '''
import os, pathlib, signal
import wmbench

class Coin(wmbench.GreenListScheme):
    """One bit. At step 3 of the batch numbered MISHAP_AT, MISHAP happens."""
    name = "coin"
    batches = 0

    def prepare(self):
        if self.bits > 1:
            raise wmbench.Unfit("it carries one bit")

    def green_list(self, step):
        print("noise from a plugin")
        if step.position == 3:
            Coin.batches += 1
            if str(Coin.batches) == os.environ.get("MISHAP_AT"):
                mishap(os.environ["MISHAP"])
        if step.rows > int(os.environ.get("ROWS_THAT_FIT", 1000)):
            raise RuntimeError("CUDA out of memory")
        return self.key.stream("green").coins(step.width, step.context(), step.messages)

    def read(self, tokens):
        found = wmbench.pairs(tokens, keep="distinct")
        coin = self.key.stream("green").coin
        greens = [int(coin(found.tokens, found.contexts, bit).sum()) for bit in (0, 1)]
        p_value = wmbench.binomial_p_value(max(greens), len(found.tokens), bits=1)
        return wmbench.Extraction(greens.index(max(greens)), p_value)

def mishap(kind):
    if kind == "kill":
        os.kill(os.getpid(), signal.SIGKILL)
    raise {"interrupt": KeyboardInterrupt, "bug": ZeroDivisionError}[kind]("a mishap")

class Fails(wmbench.Attack):
    name = "fails"

    def apply(self, target):
        return None if target.rng.random() < 0.5 else target.text

class Hides(wmbench.Attack):
    name = "hides"

    def apply(self, target):
        return target.text.replace("w", "w\\u200b")

class Length(wmbench.Metric):
    name = "length"
    scale: str = wmbench.param("1", "A factor")

    def score(self, trial):
        return float(self.scale) * len(trial.attacked.split())

@wmbench.hookimpl
def register_schemes(register):
    register(Coin)

@wmbench.hookimpl
def register_attacks(register):
    register(Fails)
    register(Hides)

@wmbench.hookimpl
def register_metrics(register):
    register(Length)
'''


@pytest.fixture
def plugin(tmp_path):
    file = tmp_path / "toys.py"
    file.write_text(PLUGINS)
    return file
