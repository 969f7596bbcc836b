"""Long work is cut up without changing what it gives. How long it holds the loop is measured in benchmarks/."""

import asyncio
import json
import threading
import weakref

import pytest
from hypothesis import given
from hypothesis import strategies as st

from app import json_slices, long_work

VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=5) | st.dictionaries(st.text(max_size=3), inner, max_size=5),
)


@given(VALUES)
def test_json_in_slices_is_the_same_json(value):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(json_slices, "_SLICE", 2)
        patch.setattr(json_slices, "_SHORT_TEXT", 0)
        assert json_slices.dumps(value) == json.dumps(value, ensure_ascii=False).encode()
        assert json_slices.loads(json.dumps(value, indent=1)) == value


async def test_only_large_work_leaves_the_loop():
    assert await long_work.runner_for(items=3)(threading.get_ident) == threading.get_ident()
    assert await long_work.runner_for(items=10_000)(threading.get_ident) != threading.get_ident()


async def test_the_loop_gets_a_turn_between_slices():
    seen = []
    async for some in long_work.slices(range(5), 2):
        seen.append(some)
        asyncio.get_running_loop().call_soon(seen.append, "turn")
    assert seen == [[0, 1], "turn", [2, 3], "turn", [4]]


async def test_a_large_structure_is_freed_over_several_turns_and_what_is_shared_stays():
    class Part:
        pass

    shared, alive = [1, 2, 3], weakref.WeakSet()

    async def request():
        large = {"parts": [Part() for _ in range(50_000)], "shared": shared}
        alive.update(large["parts"])
        long_work.free_after_request(large)

    await asyncio.create_task(request())
    counts = set()
    async with asyncio.timeout(30):
        while alive:
            counts.add(len(alive))
            await asyncio.sleep(0)
    assert len(counts) > 3
    assert shared == [1, 2, 3]
