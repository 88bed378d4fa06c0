"""A binary heap of numbered things, with the least key on top."""

from typing import NamedTuple

from persp_bb.core.arrays import Floats, Ints
from ucmodels.compiled import inner


class Heap(NamedTuple):
    key: Floats
    item: Ints
    # One number: how many it holds.
    size: Ints


@inner
def push(heap: Heap, key: float, item: int) -> None:
    place = heap.size[0]
    heap.size[0] += 1
    while place > 0 and heap.key[(place - 1) // 2] > key:
        heap.key[place], heap.item[place] = heap.key[(place - 1) // 2], heap.item[(place - 1) // 2]
        place = (place - 1) // 2
    heap.key[place], heap.item[place] = key, item


@inner
def pop(heap: Heap) -> int:
    heap.size[0] -= 1
    top, count, place = heap.item[0], heap.size[0], 0
    while 2 * place + 1 < count:
        child = 2 * place + 1
        child += child + 1 < count and heap.key[child + 1] < heap.key[child]
        if heap.key[child] >= heap.key[count]:
            break
        heap.key[place], heap.item[place], place = heap.key[child], heap.item[child], child
    heap.key[place], heap.item[place] = heap.key[count], heap.item[count]
    return top
