"""The many ways in which one table of x, y and z is saved."""

from hypothesis import strategies as st

HEADINGS = [("x", "y", "z"), ("X", "Y", "Z"), ("Easting", "Northing", "Elevation"), ("E (m)", "N (m)", "Höhe (m)")]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


@st.composite
def styles(draw):
    delimiter, headings = (
        draw(st.sampled_from([",", ", ", ";", "\t", " ", "   ", "|"])),
        draw(st.sampled_from([None, *HEADINGS])),
    )
    return {
        "delimiter": delimiter,
        "headings": headings,
        "order": draw(st.permutations(range(3))) if headings else range(3),
        "decimal": "." if "," in delimiter else draw(st.sampled_from(".,")),
        "encoding": draw(st.sampled_from(ENCODINGS)),
        "newline": draw(st.sampled_from(["\n", "\r\n", "\r"])),
        "title": draw(st.sampled_from([[], ["Relevé of 1 June 2018"], ["# made in 2018, version 2", ""]])),
        "between": draw(st.sampled_from([[], [""], ["# a remark"], [delimiter * 2]])),
        "quote": draw(st.sampled_from(["", '"'])),
        "trailing": draw(st.sampled_from(["", delimiter])),
        "ended": draw(st.booleans()),
    }


def spelled(xyz, style):
    def line(cells):
        quoted = [style["quote"] + cells[at] + style["quote"] for at in style["order"]]
        return style["delimiter"].join(quoted) + style["trailing"]

    rows = [line([f"{value:.3f}".replace(".", style["decimal"]) for value in point]) for point in xyz]
    header = [line(style["headings"])] if style["headings"] else []
    lines = [*style["title"], *header, *rows[:1], *style["between"], *rows[1:], *[""] * style["ended"]]
    return style["newline"].join(lines).encode(style["encoding"])
