# Sourced by the checks that need an environment of their own. They work in a folder that is removed afterwards.
checkout=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
unset PYTHONPATH PYTHONDONTWRITEBYTECODE

# Installs into ./env with uv, which is quicker than pip and can ask for the oldest versions.
make_environment() {
    python3 -m venv --without-pip env
    python3 -m venv installer
    installer/bin/pip install --quiet --disable-pip-version-check 'uv>=0.13,<1'
    installer/bin/uv pip install --python env --system-certs --no-cache --no-progress "$@"
}
