"""Reading a report as its reader would."""

import html
import re
from pathlib import Path

import pandas as pd


def _words(markup):
    text = html.unescape(re.sub(r"<[^>]*>", " ", markup))
    return " ".join(text.replace("\N{MINUS SIGN}", "-").split())


class Page:
    def __init__(self, file):
        whole = Path(file).read_text(encoding="utf-8")
        self.markup = re.sub(r"<(style|script).*?</\1>", "", whole, flags=re.DOTALL)
        self.text = _words(self.markup)

    def headline(self, measure):
        found = re.search(rf"(-?[\d.]+) held-out {measure}", self.text)
        return found and float(found[1])

    def table(self, corner):
        """The first whose top left cell begins so."""
        for table in re.findall(r"<table.*?</table>", self.markup, re.DOTALL):
            heading, *rows = (
                [_words(cell) for cell in re.findall(r"<t[hd]\b.*?</t[hd]>", row, re.DOTALL)]
                for row in re.findall(r"<tr.*?</tr>", table, re.DOTALL)
            )
            if heading[0].startswith(corner):
                return pd.DataFrame(rows, columns=heading).set_index(heading[0])
        raise KeyError(corner)

    def scores(self, X):
        """The formula's linear predictors, worked out for the rows of X."""
        found = {}
        for line in re.findall(r"<p><span><b>.*?</p>", self.markup):
            name, *terms = map(_words, re.findall(r"<span>(.*?)</span>", line))
            total = 0
            for term in terms:
                size, _, column = term.partition(" \N{MULTIPLICATION SIGN} ")
                values = X[column.removeprefix("log2")[1:-1]] if column else 1
                total = total + float(size.replace(" ", "")) * values
            found[name.removesuffix(" =")] = total
        return pd.DataFrame(found)
