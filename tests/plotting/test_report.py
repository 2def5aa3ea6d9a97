"""The HTML report."""

import base64
from dataclasses import replace
from html.parser import HTMLParser

import pytest

from qiskit_lowrank_qpt import write_report
from qiskit_lowrank_qpt.plotting import channel_figures, report

MARKUP = '<script>alert("$x")</script> & <img src=x> \udcff'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture
def without_figures(monkeypatch):
    monkeypatch.setattr(channel_figures, "captions", lambda _: {})


def test_it_is_one_file_that_leads_with_the_fidelity_and_the_warnings(result, tmp_path):
    write_report(replace(result, warnings=("Mind the drift.",)), path := tmp_path / "a.html")
    page, fidelity = Page(path), result.process_fidelity
    headline = f"{fidelity.n:.4f} \N{PLUS-MINUS SIGN} {fidelity.s:.4f}"
    assert (
        page.text.index(headline) < page.text.index("Mind the drift.") < page.text.index("Target")
    )
    assert page.text.count("Mind the drift.") == 1
    assert list(tmp_path.iterdir()) == [path]
    assert len(page.links) == 6
    for link in page.links:
        assert base64.b64decode(link.removeprefix("data:image/png;base64,")).startswith(b"\x89PNG")


@pytest.mark.usefixtures("without_figures")
def test_text_from_the_user_is_escaped(result, tmp_path):
    hostile = replace(result, warnings=(MARKUP,), version=MARKUP)
    write_report(hostile, path := tmp_path / "a.html", title=MARKUP)
    page = Page(path)
    assert not {"script", "img"} & set(page.tags)
    assert page.text.count(MARKUP[:-1]) == 4


@pytest.mark.usefixtures("without_figures")
def test_it_claims_no_fidelity_that_it_lacks(result, tmp_path):
    path = tmp_path / "a.html"
    write_report(replace(result, target=None, process_fidelity=None), path)
    assert "There is no target" in Page(path).text
    write_report(replace(result, fidelity_method="undetermined"), path)
    assert "Process fidelity not determined" in Page(path).text


def test_a_figure_that_fails_leaves_the_numbers(result, tmp_path, monkeypatch):
    monkeypatch.setattr(report, "plot", lambda *_: 1 / 0)
    write_report(result, path := tmp_path / "a.html")
    assert "Kraus weights" in Page(path).text
    assert "The figure 'budget' could not be drawn" in Page(path).text


def test_a_lindbladian_has_a_report(evolution, tmp_path):
    write_report(evolution, path := tmp_path / "a.html")
    assert "Hamiltonian X" in Page(path).text
    assert len(Page(path).links) == 1


def test_bad_arguments_are_refused_and_write_nothing(result, tmp_path):
    with pytest.raises(TypeError, match="must be a Reconstruction"):
        write_report(tmp_path / "a.html", result)
    with pytest.raises(TypeError, match="path must be"):
        write_report(result, None)
    with pytest.raises(TypeError, match="title must be"):
        write_report(result, tmp_path / "a.html", title=3)
    assert not list(tmp_path.iterdir())
