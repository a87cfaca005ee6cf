"""The command that makes, lists and revokes members' links."""

import logging
import re
from typing import TYPE_CHECKING, Annotated
from urllib.parse import urlsplit

import typer

from commonwatt.cli.common import AsJson, Assignments, SiteFile, open_site, print_json, print_table
from commonwatt.cli.reaching import Target, reach
from commonwatt.errors import InputError, suggest

if TYPE_CHECKING:
    from commonwatt.settings.links import Web
    from commonwatt.settings.site import Site

log = logging.getLogger(__name__)
app = typer.Typer()


@app.command("member-link")
def member_link(
    site_file: SiteFile,
    member: Annotated[
        str | None, typer.Argument(metavar="[MEMBER]", help="The member's id.", show_default=False)
    ] = None,
    revoke: Annotated[bool, typer.Option("--revoke", help="End the member's link.")] = False,
    show: Annotated[bool, typer.Option("--list", help="Show who has a link.")] = False,
    url: Annotated[
        str | None,
        typer.Option("--url", metavar="URL", help="The page's address, as members reach it."),
    ] = None,
    assignments: Assignments = None,
    as_json: AsJson = False,
) -> None:
    """Make a member's private link to their energy and share. It replaces their earlier one."""
    from commonwatt.web.members.links import Links

    if show == (member is not None) or (show and revoke) or (url and (show or revoke)):
        raise InputError("Give a member, alone or with --url or --revoke; or give --list.")
    if member is None:
        _list(reach(site_file, assignments), as_json)
    elif revoke:
        Links(reach(site_file, assignments).folder).revoke(member)
        print_json({"revoked": member}) if as_json else print(f"The link of '{member}' is revoked.")
    else:
        link = _make(open_site(site_file, assignments), member, url)
        print_json({"member": member, "url": link}) if as_json else print(link)


def _make(site: "Site", member: str, url: str | None) -> str:
    from commonwatt.daemon.process.clock import WallClock
    from commonwatt.series.members import all_members
    from commonwatt.series.read import Files
    from commonwatt.web.access import MEMBER_PAGE
    from commonwatt.web.members.links import Links

    if member not in (ids := [one.id for one in all_members(site, Files())]):
        advice = suggest(member, ids) if ids else "Add it to [[members]]."
        raise InputError(f"'{member}' is no member. {advice}")
    if url:
        _check_address(url, site.web)
    if not site.web.enabled:
        log.warning("web.enabled is false, so the link opens nothing until it is true.")
    address = (url or _own_address(site.web)).rstrip("/")
    token = Links(site.storage.directory).make(member, WallClock().now())
    # A browser sends what follows # to no server, so the token is in no log and no Referer.
    return f"{address}{MEMBER_PAGE}#{token}"


def _check_address(url: str, web: "Web") -> None:
    """Before a link is made, since that ends the member's earlier one."""
    from commonwatt.web.access import MEMBER_PAGE, is_known_host, is_loopback

    try:
        parts = urlsplit(url)
        name, port = parts.hostname, parts.port or {"http": 80, "https": 443}[parts.scheme]
    except (ValueError, KeyError):
        name = None
    if not name or not re.fullmatch(r"https?://[^\s#?@]+", url):
        raise InputError(f"--url: '{url}' is not an address like https://battery.example.org.")
    if not is_known_host(web, parts.netloc):
        raise InputError(
            f"--url: the daemon would refuse the host '{name}'. Add it to web.allowed_hosts, "
            "set COMMONWATT_WEB_TOKEN, and restart the daemon."
        )
    path = parts.path.rstrip("/")
    if path.endswith(MEMBER_PAGE):
        raise InputError(f"--url: leave out {MEMBER_PAGE}, which the link adds.")
    has_no_proxy = port == web.port and (name == web.host or is_loopback(name))
    if has_no_proxy and (path or parts.scheme != "http"):
        raise InputError(f"--url: the daemon itself answers only at http://{parts.netloc}.")


def _own_address(web: "Web") -> str:
    from commonwatt.web.access import is_loopback

    if is_loopback(web.host) or not web.allowed_hosts:
        log.warning("If members reach the page at another address, give that with --url.")
    host = next(iter(web.allowed_hosts), "localhost" if web.host in ("0.0.0.0", "::") else web.host)
    return f"http://{f'[{host}]' if ':' in host else host}:{web.port}"


def _list(target: Target, as_json: bool) -> None:
    from commonwatt.web.members.links import Links

    links = sorted(Links(target.folder).all(), key=lambda link: link.member)
    if as_json:
        print_json({"links": [link.model_dump(mode="json", exclude={"sha256"}) for link in links]})
    elif links:
        rows = ([one.member, f"{one.made.astimezone(target.zone):%Y-%m-%d %H:%M}"] for one in links)
        print_table(["Member", "Made"], rows)
    else:
        print("No member has a link.")
