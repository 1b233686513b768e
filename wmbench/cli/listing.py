"""`wmbench list`."""

from wmbench.cli.console import PluginFiles, load_plugins


def listing(plugin: PluginFiles = None) -> None:
    """Show the schemes, attacks, metrics and data sets with their parameters, and the presets."""
    from wmbench.plugins.describe import parameters, summary
    from wmbench.run.asking.config import presets

    for kind, plugins in load_plugins(plugin).plugins.items():
        print(f"{kind.capitalize()}s".replace("Datasets", "Data sets"))
        for name, found in sorted(plugins.items()):
            print(f"  {name:<20} {summary(found)}")
            for parameter in parameters(found):
                setting = f"{parameter.name}={parameter.default}"
                print(f"      {setting:<22} {parameter.help} ({parameter.values})")
        print()
    print("Presets, for --config")
    for name, description in presets().items():
        print(f"  {name:<20} {description}")
