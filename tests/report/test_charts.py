import base64
import re
from xml.etree import ElementTree

import numpy as np

from coastgrid.report.svg import Panel, picture, round_ticks, span

SVG = "{http://www.w3.org/2000/svg}"


def parsed(panel):
    return ElementTree.fromstring(base64.b64decode(picture(300, 200, panel).partition(",")[2]))


def test_marks_stand_where_the_axes_say_and_a_line_breaks_at_a_gap():
    panel = Panel((50, 20, 200, 100), (0, 10), (-1, 1))
    panel.dots([5, np.nan], [0.5, 0], ["red", "blue"], 3)
    panel.line([0, 1, 2, 3, 4], [0, 1, np.nan, -1, 0], "green")
    root = parsed(panel)
    assert [(dot.get("cx"), dot.get("cy")) for dot in root.iter(f"{SVG}circle")] == [("150.0", "45.0")]
    (line,) = (path for path in root.iter(f"{SVG}path") if path.get("stroke") == "green")
    assert line.get("d") == "M50.0 70.0L70.0 20.0M110.0 120.0L130.0 70.0"
    (five,) = (text for text in root.iter(f"{SVG}text") if text.text == "5")
    assert re.match(r"translate\(150.0 ", five.get("transform"))


def test_text_stays_text():
    panel = Panel((50, 20, 200, 100), (0, 1), (0, 1))
    panel.name(title="<script>a & b</script>")
    assert "<script>a & b</script>" in [text.text for text in parsed(panel).iter(f"{SVG}text")]


def test_ticks_are_round_and_any_values_have_a_range():
    assert list(round_ticks((-0.12, 0.31), 5).values()) == ["\N{MINUS SIGN}0.1", "0", "0.1", "0.2", "0.3"]
    assert span([np.nan], []) == (-1, 1)
    assert span([2, np.inf], 4, margin=0.5) == (1, 5)
