"""Headless Chromium, with a record of what a page did wrong."""

from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from support.needs import program

_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@contextmanager
def open_browser():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"), args=_QUIET)
        yield browser
        browser.close()


@contextmanager
def page_in(browser, url, **options):
    """The page has `errors`, from its console, and `requests`, the addresses that it asked for."""
    with browser.new_context(**options) as context:
        page = context.new_page()
        page.set_default_timeout(60_000)
        page.errors, page.requests = [], []
        page.on("console", lambda m: page.errors.append(m.text) if m.type == "error" else None)
        page.on("pageerror", lambda error: page.errors.append(str(error)))
        page.on("request", lambda request: page.requests.append(request.url))
        page.goto(url)
        yield page


@contextmanager
def open_page(url, **options):
    with open_browser() as browser, page_in(browser, url, **options) as page:
        yield page


def report_text(file, charts):
    """The text of a report that draws its charts with no error and no request."""
    with open_page(file.as_uri()) as page:
        assert page.locator(".plot .plot-container").count() == charts
        text = page.inner_text("body")
        assert page.errors == []
        assert [url for url in page.requests if not url.startswith("data:")] == [file.as_uri()]
    return text
