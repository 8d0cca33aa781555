"""What the tests of the report and of the live page share."""

from pathlib import Path

from support.processes import said


def show(page, *folders):
    """Writes the report of these folders, and opens it."""
    path = said("report", *folders).rpartition("Report: ")[2].strip()
    page.goto(Path(path).as_uri())
    page.wait_for_selector("body[data-drawn]")


def go_to(page, step):
    page.fill("#slider", str(step))
    page.wait_for_selector(f'body[data-drawn="{step}"]')


def drawn(page, plot, name, part):
    """The values of each trace with this name."""
    return page.evaluate(
        "([id, name, part]) => byId(id).data.filter(t => t.name === name).map(t => t[part])",
        [plot, name, part],
    )


def in_control(page):
    """The boxes of the diagram that say so."""
    return [node for node in ("plant", "attacker", "controller") if page.is_visible(f"#{node} .control")]


def place_in(page, plot, across, down=0.5):
    """A point of the plot's first panel, by shares of its width and height."""
    panel = page.locator(f"#{plot} .nsewdrag").first
    panel.scroll_into_view_if_needed()
    box = panel.bounding_box()
    return box["x"] + across * box["width"], box["y"] + down * box["height"]


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=2)
    page.mouse.up()


def wait_for_span(page, first, last):
    """Until the plots over time show these steps, to a few pixels."""
    page.wait_for_function(
        "(span) => byId('history').layout?.xaxis.range.every((end, i) => Math.abs(end - span[i]) <= 3)",
        arg=[first, last],
    )


def assert_plots_follow_the_window(page, plots):
    def heights():
        return [page.locator(f"#{each} .main-svg").first.bounding_box()["height"] for each in plots]

    before = heights()
    for width, height in [(1400, 700), (1300, 700), (900, 900), (1400, 900)]:
        page.set_viewport_size({"width": width, "height": height})
        page.wait_for_function(
            """([plots, width]) => innerWidth === width && plots.map(byId).every(
                (each) => !each._redrawTimer && each._fullLayout.width === each.clientWidth)""",
            arg=[plots, width],
        )
        assert heights() == before
        assert [page.locator(f"#{each}").bounding_box()["height"] for each in plots] == before
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
