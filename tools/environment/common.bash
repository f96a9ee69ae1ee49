# What the scripts in tools/ share. They set $home, the folder of their environment.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd -P)
lists=$root/tools/environment

say() { echo "tools: $*" >&2; }
fail() { say "$@"; exit 1; }
prepend() { export "$1=$2${!1:+:${!1}}"; }

# logged WHAT COMMAND...: shows the command's output only if it fails.
logged() {
  say "$1"
  "${@:2}" >"$home/setup.log" 2>&1 </dev/null && return
  tail -n 30 "$home/setup.log" >&2
  fail "$1 failed; the whole output is in $home/setup.log"
}

pip_install() {
  logged "installing Python packages (once; a minute or two)" \
    "$home/venv/bin/python" -m pip install --disable-pip-version-check --no-compile "$@"
}

# is_current NAME: whether the environment was made with the present value of the variable NAME.
is_current() {
  [[ -e $home/venv/bin/python && -f $home/$1.stamp && $(<"$home/$1.stamp") == "${!1}" ]]
}

# run_pytest ARGUMENT...: on up to four cores. In CI, with the recordings there, a skip is a failure.
run_pytest() {
  local status=0 report=$home/report.xml
  export OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1
  # A ROS installation brings pytest plugins of its own, which work only with its own pytest.
  PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 "$home/venv/bin/pytest" -p xdist.plugin --dist worksteal \
    -n auto --maxprocesses 4 -o "cache_dir=$home/pytest" --junitxml "$report" "$@" || status=$?
  if ((status == 0)) && [[ ${CI:-} == true && -d ${CWLS_DATA:-$root/../shared/data} ]]; then
    "$home/venv/bin/python" "$lists/check_skips.py" "$report" "${home##*/}" || status=$?
  fi
  return $status
}
