"""What a user does on the workbench's page."""

from pathlib import Path


def settle(page):
    page.wait_for_selector("#tune-result:visible:not(.pending)")


def enter(page, selector, text):
    page.fill(selector, text)
    page.press(selector, "Enter")


def box(label):
    return f"[aria-label='{label}']"


def numbers(page, column, *names):
    return [float(page.input_value(box(f"{column} {name}")).replace(",", ".") or 0) for name in names]


def figure(page, row, heading):
    headings, *rows = page.evaluate("[...figures.rows].map(row => [...row.cells].map(cell => cell.textContent))")
    return next(each for each in rows if each[0].startswith(row))[headings.index(heading)]


def upload(page, name, text, selector="#file"):
    page.set_input_files(selector, {"name": name, "mimeType": "text/plain", "buffer": text.encode()})


def choose(page, vendor, pv_span=None):
    page.select_option("#vendor", vendor)
    if pv_span:
        enter(page, "#pv-low", pv_span[0])
        enter(page, "#pv-high", pv_span[1])
    settle(page)


def download(page, label):
    with page.expect_download() as started:
        page.get_by_role("button", name=label, exact=True).click()
    return started.value.suggested_filename, Path(started.value.path()).read_text(encoding="utf-8")


def copied(page):
    page.click("#copy-settings")
    return dict(line.split("\t", 1) for line in page.evaluate("navigator.clipboard.readText()").split("\n"))


def example(page, name):
    """It begins another loop, whose name shows once the old one has gone."""
    page.select_option("#example", name)
    page.wait_for_selector(f"#log-name:text-is('{name}')" if name.endswith(".csv") else "#model-result:visible")


def drop(page, selector, name, text):
    carried = page.evaluate_handle(
        "([name, text]) => { const data = new DataTransfer(); data.items.add(new File([text], name)); return data; }",
        [name, text],
    )
    page.dispatch_event(selector, "drop", {"dataTransfer": carried})


def cells(page, id):
    return page.evaluate(
        "id => [...document.getElementById(id).rows].map(r => [...r.cells].map(c => c.textContent))", id
    )
