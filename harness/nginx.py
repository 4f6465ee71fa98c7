"""A real nginx that keeps all its files in one folder."""

import os

from harness.servers import serving

_CONFIG = """
daemon off; pid nginx.pid; error_log stderr crit; worker_processes 1; {user}
events {{ worker_connections 1000; }}
http {{
    access_log off;
    client_body_temp_path t; fastcgi_temp_path t; uwsgi_temp_path t; scgi_temp_path t; {proxy_temp}
    {http}
}}
"""


def nginx(folder, http, port):
    """Runs it with `http` as that block's directives, of which one listens on the port."""
    folder.mkdir(exist_ok=True)
    user = "user root;" if os.geteuid() == 0 else ""
    proxy_temp = "" if "proxy_temp_path" in http else "proxy_temp_path t;"
    (folder / "nginx.conf").write_text(_CONFIG.format(user=user, proxy_temp=proxy_temp, http=http))
    command = ["env", f"PATH={os.environ['PATH']}:/usr/sbin", "nginx", "-e", "stderr"]
    return serving([*command, "-p", folder, "-c", "nginx.conf"], port)
