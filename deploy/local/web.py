"""The base class of services that answer HTTP."""

from urllib.request import ProxyHandler, build_opener

from deploy.local.service import Service

# A proxy named in the environment cannot reach this machine's loopback address.
direct = build_opener(ProxyHandler({}))


class WebService(Service):
    """A server at `url`, which is up once `ready_path` answers with success."""

    ready_path = "/-/ready"

    @property
    def url(self) -> str:
        return f"http://{self.address}"

    def _answers(self) -> bool:
        try:
            direct.open(self.url + self.ready_path, timeout=1).close()
        except OSError:
            return False
        return True
