"""A dashboard of an output folder: `python examples/dashboard plans`.

It needs the extra `dashboard`. This file starts Streamlit, `page.py` is what it shows, and
`history.py` reads the runs. None of them imports mmup.
"""

import argparse
from pathlib import Path

from streamlit import net_util
from streamlit.web import cli

DEFAULTS = [
    "--server.address=127.0.0.1",
    "--server.allowedHosts=127.0.0.1",
    "--server.allowedHosts=localhost",
    "--server.headless=true",
    "--server.fileWatcherType=none",
    "--browser.gatherUsageStats=false",
    "--client.toolbarMode=minimal",
    "--client.showErrorLinks=false",
    # A spreadsheet would run a name such as "=1+1" in Streamlit's CSV. `mmup export` is safe.
    "--client.disableDataExport=true",
]

parser = argparse.ArgumentParser(description="Serve a dashboard of mmup's runs, until Ctrl-C.")
parser.add_argument("folder", type=Path, help="the --output of mmup plan or mmup watch")
parser.add_argument("options", nargs="...", help="Streamlit's own, such as --server.port 8600")
arguments = parser.parse_args()

# Streamlit asks a public service for this machine's address when a page of another origin calls
# it, even on loopback. No option turns that off.
net_util.get_external_ip = net_util.get_internal_ip = lambda: None

page = Path(__file__).with_name("page.py")
cli.main(["run", str(page), *DEFAULTS, *arguments.options, "--", str(arguments.folder.absolute())])
