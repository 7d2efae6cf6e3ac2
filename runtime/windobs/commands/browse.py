"""`windobs browse`: list an OPC UA server's numbers, and propose a `[source]` table for them."""

import argparse
import asyncio
from pathlib import Path
from typing import Any

from asyncua import ua

from windobs.commissioning.proposal import inline_table, place, propose, toml_value
from windobs.commissioning.variables import Variable, list_variables
from windobs.common.schema import validate
from windobs.common.security import POLICIES
from windobs.errors import InputError, printable
from windobs.sources.config import OpcUaLink
from windobs.sources.device import LinkError, describe
from windobs.sources.points import Node
from windobs.sources.session import Session, explain

MAX_NODES = 100_000
_LINK_KEYS = ("endpoint", "security", "policy", "certificate", "private_key", "trusted")
_USER_KEYS = {
    "user": "name",
    "password_file": "password_file",
    "password_env": "password_env",
    "user_certificate": "certificate",
    "user_private_key": "private_key",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("endpoint", metavar="ENDPOINT", help="as opc.tcp://127.0.0.1:4840")
    parser.add_argument("--root", default="i=85", metavar="NODE", help="default: Objects")
    parser.add_argument(
        "--max-nodes", type=int, default=5000, metavar="N", help="to visit (default: %(default)s)"
    )
    keys = parser.add_argument_group("security", "as the keys of an OPC UA source")
    keys.add_argument("--security", default="none", choices=("none", "sign", "sign-and-encrypt"))
    keys.add_argument("--policy", help=", ".join(POLICIES))
    for key in (*_LINK_KEYS[3:], *_USER_KEYS):
        metavar = {"user": "NAME", "password_env": "VARIABLE"}.get(key, "PATH")
        keys.add_argument(f"--{key.replace('_', '-')}", metavar=metavar)


def run(args: argparse.Namespace) -> int:
    """Print TOML: the list in comments, and then the proposal."""
    if not 1 <= args.max_nodes <= MAX_NODES:
        raise InputError(f"--max-nodes: must be from 1 to {MAX_NODES}")
    given = {flag: value for flag, value in vars(args).items() if value is not None}
    keys: dict[str, Any] = {k: given[k] for k in _LINK_KEYS if k in given}
    user = {key: given[flag] for flag, key in _USER_KEYS.items() if flag in given}
    root = validate(Node, {"node": args.root}, "--root").node
    source = validate(OpcUaLink, keys | ({"user": user} if user else {}), "browse")
    try:
        variables, complete = asyncio.run(_browse(source, root, args.max_nodes))
    except (LinkError, OSError, ua.UaError) as error:
        cause = explain(error) if isinstance(error, ua.UaError) else describe(error)
        raise InputError(f"{source.endpoint}: {cause}") from None
    for variable in variables:
        print(f"# {printable(_line(variable))}")
    if not complete:
        print(f"# Stopped after {args.max_nodes} nodes: choose a --root, or raise --max-nodes.")
    print('\n[source]\nprotocol = "opcua"')
    print(*(f"{key} = {toml_value(value)}" for key, value in keys.items()), sep="\n")
    if user:
        print(f"user = {inline_table(user)}")
    print("", *propose(variables), sep="\n")
    return 0


async def _browse(link: OpcUaLink, root: str, most: int) -> tuple[list[Variable], bool]:
    client = Session(link.endpoint)
    try:
        await client.open(link.load_identity(Path()), link.user, Path())
        return await list_variables(client, root, most)
    finally:
        await client.disconnect()


def _line(variable: Variable) -> str:
    value = "" if variable.value is None else f"{variable.value:.7g} {variable.unit}"
    name, keys = "/".join(variable.names), inline_table(place(variable))
    return f"{name:<32} {value:<16} {variable.type:<8} {keys}"
