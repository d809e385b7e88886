import asyncio

from maoi.edge.server.admission import Admission
from maoi.edge.wire.protocol import Refusal


class Line:
    """Updates that hold their slot until `finish` is set."""

    def __init__(self, slots, max_queue):
        self.admission, self.finish, self.ran = Admission(slots, max_queue), asyncio.Event(), []

    async def add(self, name, patience_s=60):
        task = asyncio.create_task(self._run(name, patience_s))
        await asyncio.sleep(0)
        return task

    async def _run(self, name, patience_s):
        try:
            async with self.admission.slot(patience_s):
                self.ran.append(name)
                await self.finish.wait()
        except Refusal as refusal:
            return f"{refusal.status} {refusal}"
        return "served"


def test_a_full_queue_sheds_its_oldest_and_serves_the_rest_in_order():
    async def scene():
        line = Line(slots=2, max_queue=2)
        tasks = [await line.add(name) for name in "abcde"]
        assert (line.admission.queued, await tasks[2]) == (2, "503 shed: the queue is full")
        line.finish.set()
        await asyncio.gather(*tasks)
        assert line.ran == list("abde")

    asyncio.run(scene())


def test_an_update_past_its_deadline_is_shed_at_once_and_before_an_older_one():
    async def scene():
        line = Line(slots=1, max_queue=2)
        await line.add("running")
        older = await line.add("older")
        assert "stale" in await (await line.add("hurried", patience_s=0.05))
        assert line.admission.recent_wait_s > 0.02
        newer = await line.add("newer")
        assert "stale" in await (await line.add("too late", patience_s=-1))
        line.finish.set()
        assert await asyncio.gather(older, newer) == ["served", "served"]

    asyncio.run(scene())


def test_no_slot_is_lost_to_a_request_cancelled_at_any_moment():
    async def scene(turns):
        line = Line(slots=1, max_queue=2)
        await line.add("running")
        cancelled = await line.add("cancelled")
        line.finish.set()
        for _ in range(turns):
            await asyncio.sleep(0)
        cancelled.cancel()
        assert await (await line.add("next", patience_s=5)) == "served"
        assert line.admission.queued == 0

    for turns in range(5):
        asyncio.run(scene(turns))
