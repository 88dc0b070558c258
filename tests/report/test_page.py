import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
from helpers import BOUNDS

import evogo_keras as eg
from evogo_keras.report.page import page


class Parsed(HTMLParser):
    def __init__(self, optimizer, title="run"):
        super().__init__()
        self.tags, self.texts, self.source = [], [], page(optimizer.run, title)
        self.feed(self.source)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.texts.append(text)

    def after(self, text):
        return self.texts[self.texts.index(text) + 1]


def test_without_values_or_with_only_failures():
    optimizer = eg.EvoGO(BOUNDS, 4)
    points = optimizer.ask()
    parsed = Parsed(optimizer)
    assert (parsed.after("experiments"), parsed.after("pending")) == ("0", "4")
    optimizer.run.tell(points, np.full(4, np.nan), ["no mesh"] * 4)
    parsed = Parsed(optimizer)
    assert "No evaluation has succeeded" in parsed.after("Recommendation")
    assert parsed.texts.count("no mesh") == 1 + 4


def test_users_text_stays_text_and_nothing_is_fetched(rng):
    evil = "\"><script>$x_{$</script><img src='http://example.org'>"
    space = {evil: (0, 1), "s": eg.Choice([f"{evil}!", None])}
    optimizer = eg.EvoGO(space, 8, objectives={f"{evil}?": "max"})
    optimizer.tell(optimizer.ask(), {f"{evil}?": rng.random(8), "note": [evil] * 8})
    parsed = Parsed(optimizer, evil)
    assert [tag for tag, _ in parsed.tags].count("script") == 1
    sources = [given[key] for _, given in parsed.tags for key in given.keys() & {"src", "href"}]
    assert len(sources) == 7
    assert all(source.startswith("data:image/svg") for source in sources)
    assert parsed.texts.count(evil) > 8


def test_a_control_character_breaks_no_picture_and_a_label_keeps_its_digits(rng):
    space = {"x\x1b": (0, 1), "s": eg.Choice(["a\x00", "b\uffff"])}
    optimizer = eg.EvoGO(space, 8, objectives={"y\x08": "max"})
    optimizer.tell(optimizer.ask(), {"y\x08": rng.random(8), "lot": [20260314] * 8})
    parsed = Parsed(optimizer)
    sources = [given["src"].partition(",")[2] for tag, given in parsed.tags if tag == "img"]
    texts = {text for s in sources for text in ElementTree.XML(base64.b64decode(s)).itertext()}
    assert {"x\ufffd", "y\ufffd", "a\ufffd"} <= texts
    assert parsed.texts.count("20260314") == 8


def test_100_000_rows_fit_and_the_recommendation_is_the_optimizers(rng):
    optimizer, x = eg.EvoGO(BOUNDS, seed=3), rng.uniform(-5, 5, (100_000, 3))
    optimizer.ask(2)
    optimizer.tell(x, np.where(x[:, 0] > 4.9, np.nan, (x**2).sum(axis=1) + rng.normal(size=len(x))))
    parsed = Parsed(optimizer)
    assert len(parsed.source.encode()) < 5e6
    assert parsed.after("x1") == f"{optimizer.recommend().x[1]:.6g}"
    kinds = [given.get("class") for tag, given in parsed.tags if tag == "tr"]
    assert (kinds.count("pending"), kinds.count("failed") > 100) == (2, True)
