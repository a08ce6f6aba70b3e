"""What the examples share: finding a node, and its interceptor stream."""

import argparse
import importlib
import json
import os
import queue
import signal
import sys
import tempfile
from pathlib import Path

try:
    import grpc
    from grpc_tools import protoc
except ImportError as missing:
    sys.exit(f"{missing}: install grpcio and grpcio-tools, or on Debian python3-grpcio and python3-grpc-tools")

PROTO = Path(__file__).resolve().parents[2] / "proto/gpd/control/v1/interceptor.proto"


def _compile():
    with tempfile.TemporaryDirectory() as out:
        if protoc.main(["protoc", f"-I{PROTO.parent}", f"--python_out={out}", str(PROTO)]):
            sys.exit(f"cannot compile {PROTO}")
        sys.path.insert(0, out)
        try:
            return importlib.import_module("interceptor_pb2")
        finally:
            sys.path.remove(out)


pb = _compile()


def parser(description):
    """An argument parser with the flags that choose a node."""
    p = argparse.ArgumentParser(description=description)
    p.add_argument("--node", help="a node of a gpnet network")
    p.add_argument("--dir", help="that network's directory (default: GPNET_DIR, ./.gpnet or ~/.gpnet)")
    p.add_argument("--rpcserver", metavar="HOST:PORT", help="the address of any other node")
    p.add_argument("--tlscertpath", metavar="FILE", help="its tls.cert")
    p.add_argument("--macaroonpath", metavar="FILE", help="its admin.macaroon")
    return p


def _target(args):
    found = (None, None, None)
    if args.node:
        default = ".gpnet" if os.path.isdir(".gpnet") else "~/.gpnet"
        net = Path(args.dir or os.environ.get("GPNET_DIR") or default).expanduser()
        nodes = {n["name"]: n["rpc"] for n in json.loads((net / "network.json").read_text())["nodes"]}
        if args.node not in nodes:
            sys.exit(f"no node {args.node!r} in {net}: use one of {', '.join(nodes)}")
        found = (nodes[args.node], net / args.node / "tls.cert", net / args.node / "admin.macaroon")
    given = (args.rpcserver, args.tlscertpath, args.macaroonpath)
    address, cert, macaroon = (g or f for g, f in zip(given, found))
    if not (address and cert and macaroon):
        sys.exit("give --node, or all of --rpcserver, --tlscertpath and --macaroonpath")
    return address, Path(cert).read_bytes(), Path(macaroon).read_bytes()


class Interceptor:
    """Iterates over (kind, message), where kind is attempt, lapsed or finished.

    The keywords are the fields of InterceptSetup.
    """

    def __init__(self, args, **setup):
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # The node passes whatever was held.
        try:
            address, cert, macaroon = _target(args)
        except OSError as error:
            sys.exit(str(error))
        # Only this node's certificate is trusted, so the name in it adds nothing.
        options = [("grpc.ssl_target_name_override", "localhost"), ("grpc.enable_http_proxy", 0)]
        self._channel = grpc.secure_channel(address, grpc.ssl_channel_credentials(cert), options)
        call = self._channel.stream_stream(
            "/gpd.control.v1.InterceptorService/Intercept",
            request_serializer=pb.InterceptRequest.SerializeToString,
            response_deserializer=pb.InterceptResponse.FromString,
        )
        self._requests = queue.SimpleQueue()
        self._requests.put(pb.InterceptRequest(setup=pb.InterceptSetup(**setup)))
        self._responses = call(iter(self._requests.get, None), metadata=[("macaroon", macaroon.hex())])

    def __iter__(self):
        try:
            for response in self._responses:
                kind = response.WhichOneof("body")
                if kind == "ready":
                    print("ready", flush=True)
                elif kind:
                    yield kind, getattr(response, kind)
        except grpc.RpcError as error:
            sys.exit(f"{error.code().name}: {error.details()}")

    def allow(self, attempt):
        self._answer(attempt, pb.INTERCEPT_ACTION_PASS)

    def reject(self, attempt):
        self._answer(attempt, pb.INTERCEPT_ACTION_REJECT)

    def hold(self, attempt, seconds=0):
        """Zero holds until another verdict, or for as long as the node can."""
        self._answer(attempt, pb.INTERCEPT_ACTION_HOLD, min(max(round(seconds * 1000), seconds > 0), 2**32 - 1))

    def _answer(self, attempt, action, hold_ms=0):
        verdict = pb.InterceptVerdict(id=attempt.id, checkpoint=attempt.checkpoint, action=action, hold_ms=int(hold_ms))
        self._requests.put(pb.InterceptRequest(verdict=verdict))
