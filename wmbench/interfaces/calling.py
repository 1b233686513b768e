"""How an attack or a metric reaches a model on a server."""

from pathlib import Path

from wmbench.errors import PluginError
from wmbench.interfaces.plugin import Plugin
from wmbench.models.endpoint import Endpoint

PARAMETER = "endpoint"
"""The only parameter that may name a server. A config file alone is not allowed to set it."""


class Calling(Plugin):
    """A plugin that may have a parameter `endpoint`."""

    _call_store: Path | None = None

    def open_endpoint(self, model: str) -> Endpoint:
        """Connect to a chat model on the server that the plugin's parameter `endpoint` names.

        Args:
            model: The model's name on that server.

        Returns:
            An `Endpoint`, whose `ask` answers prompts. In a run, the run folder stores every
            answer.
        """
        if not (url := endpoint_of(self)):
            raise PluginError(f"{self.name} must have its parameter `{PARAMETER}` set to a URL")
        return Endpoint(url, model, self._call_store)


def endpoint_of(plugin: Plugin) -> str | None:
    """The server that the plugin's parameters name, if any."""
    url = plugin.parameters.get(PARAMETER) if isinstance(plugin, Calling) else None
    return str(url) if is_url(url) else None


def is_url(value: object) -> bool:
    """Whether a value is a URL. An older plugin may use `endpoint` for something else."""
    return isinstance(value, str) and value.lower().startswith(("http:", "https:"))


def store_calls(plugin: Calling, folder: Path | None) -> None:
    plugin._call_store = folder
