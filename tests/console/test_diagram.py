from itertools import combinations

from hypothesis import given, settings
from hypothesis import strategies as st

from app.console.diagram import lay_out


@settings(max_examples=40)
@given(st.sets(st.tuples(st.integers(0, 29), st.integers(0, 29)), max_size=60))
def test_every_role_and_arrow_is_drawn_and_no_boxes_overlap(pairs):
    edges = {f"role_{n}": sorted(f"role_{end}" for start, end in pairs if start == n < end) for n in range(30)}
    drawn = lay_out(edges)
    assert sorted([box.name for box in drawn.boxes] + drawn.apart) == sorted(edges)
    assert sorted(arrow[:2] for arrow in drawn.arrows) == sorted((name, end) for name in edges for end in edges[name])
    for box in drawn.boxes:
        assert 0 <= box.x <= drawn.width - drawn.box_width
        assert 0 <= box.y <= drawn.height - drawn.box_height
    for one, other in combinations(drawn.boxes, 2):
        assert abs(one.x - other.x) >= drawn.box_width or abs(one.y - other.y) >= drawn.box_height
