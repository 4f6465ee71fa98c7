# For the scripts beside this file: the user who ran them with sudo.
checkout=$(cd "$(dirname "$0")/.." && pwd)

# Whether this is root, through sudo, in a checkout that is not root's own.
serves_a_caller() {
    [ "$(id -u)" = 0 ] && [ "${SUDO_UID:-0}" != 0 ] && [ ! -O "$checkout" ] &&
        getent passwd "$SUDO_UID" >/dev/null
}

# Gives the owner of the checkout what root has generated there.
give_back() {
    (
        cd "$checkout"
        find . -maxdepth 1 \( -name .venv -o -name results -o -name '.*_cache' -o -name .hypothesis \) -print0
        find . \( -path ./.venv -o -path ./results -o -path ./.git \) -prune -o -name __pycache__ -print0
    ) | (cd "$checkout" && xargs -0 -r chown -hR --from=0 --reference=.)
}
