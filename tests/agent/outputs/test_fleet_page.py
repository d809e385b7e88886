from contextlib import closing

from fastapi import FastAPI
from playwright.sync_api import expect

from maoi.agent.outputs.server import BackgroundServer
from maoi.core.settings.outputs import OutputSettings
from maoi.core.types.fleet_status import AgentView, FleetView, LoadView
from maoi.core.types.plan import NodeFigures, Plan
from maoi.core.types.records import LinkState
from maoi.core.types.results import NetworkIdentity
from maoi.web.fleet_page import fleet_router
from support.records import MARKUP
from support.services.browser import DESKTOP, PHONE, overflows, plotted, visit
from support.waiting import wait_until

PLAN = Plan(place="edge", interval_s=2.5, order=(), maoi=11.2, aoi=8, energy_j=0.5, system_s={}, busy_s=0.1)
LINK = LinkState(round_trip_s=0.004, throughput_bps=42e6)


OWN = NodeFigures(power_w=0.19, power_budget_w=0.2, interval_s=15.3, maoi=38, edge_jobs=3, local_jobs=9)


def agent(name, plan, link, own=None):
    psi = {"image": 0.4, "signal": 1.25}
    return AgentView(
        name=name,
        silent_s=1.2,
        psi=psi,
        event_rate_per_s={},
        power_budget_w=0.5,
        link=link,
        plan=plan,
        own=own,
    )


def test_the_page_follows_the_fleet(browser):
    name = MARKUP + "w" * 60
    idle = FleetView(
        name=name,
        uptime_s=5,
        replicas=1,
        networks={"resnet": NetworkIdentity(model=name, weights="0")},
        load=LoadView(queue_limit=8, window_s=60),
        expiry_s=30,
    )
    load = LoadView(queue_limit=8, window_s=60, served=1234, shed=5, latency_p50_s=0.12, busy_share=0.31)
    agents = [agent(name, PLAN, LINK), agent("new", None, None), agent("own", None, None, OWN)]
    views = []

    async def view():
        return views[-1]

    app = FastAPI()
    app.include_router(fleet_router(view))
    views.append(idle)
    with (
        closing(BackgroundServer(app, OutputSettings(), 0, "web_port")) as server,
        visit(browser, f"{server.url}/fleet", viewport=PHONE, color_scheme="dark") as page,
    ):
        expect(page.locator("h1")).to_have_text(name)
        expect(page.locator("main")).to_contain_text("No agent is connected")
        expect(page.locator(".figures")).to_contain_text("Latency, median–")

        views.append(
            idle.model_copy(update={"uptime_s": 6, "load": load, "agents": agents, "total_maoi": 11.2})
        )
        planned = "as planned, for its updates alone"
        expect(page.locator("tbody td")).to_have_text(
            [
                *(
                    name + planned,
                    "edge",
                    "2.5 s",
                    "11.2",
                    "0.2 of 0.5 W",
                    "0.4–1.25",
                    "4 ms, 42 Mbit/s",
                    "1 s ago",
                ),
                *("new" + planned, "no plan yet", "–", "–", "– of 0.5 W", "0.4–1.25", "–", "1 s ago"),
                *("own", "25% edge", "15.3 s", "38", "0.19 of 0.2 W", "0.4–1.25", "–", "1 s ago"),
            ]
        )
        for text in "2 offloading", "120 ms", "31%", "1,234", "5 shed":
            expect(page.locator(".figures")).to_contain_text(text)
        medians = plotted(page, ".latency")[1]
        assert (medians[0], medians[-1]) == (None, 0.12)
        assert page.locator("img[src=x]").count() == 0
        for viewport in PHONE, DESKTOP:
            page.set_viewport_size(viewport)
            wait_until(lambda: not overflows(page))
