# Sourced by tools/run. Sets up .env/ and builds the package if either is out of date, then exports
# the environment. Uses a sourced ROS 2 where there is one, else the wheels.

source "$(dirname "${BASH_SOURCE[0]}")/common.bash"
flavour=wheels
[[ -n ${ROS_DISTRO:-} && -n ${AMENT_PREFIX_PATH:-} ]] && flavour=$ROS_DISTRO
home=$root/.env/$flavour
venv=$home/venv
prefix=$home/install/cwls_attitude

check_machine() {
  local platform missing=()
  platform=$(uname -sm)
  [[ $flavour != wheels || $platform == "Linux x86_64" ]] ||
    fail "the ROS 2 wheels exist for Linux x86_64 only, and this is $platform." \
      "Source a ROS 2 installation first, or use 'pip install .' for the command line alone."
  command -v "${CC:-cc}" >/dev/null || missing+=("a C compiler")
  command -v "${CXX:-c++}" >/dev/null || missing+=("a C++ compiler")
  for tool in make cmake flock; do command -v $tool >/dev/null || missing+=("$tool"); done
  ((${#missing[@]} == 0)) ||
    fail "missing: $(printf '%s, ' "${missing[@]}")needed to build the messages." \
      "On Debian or Ubuntu: sudo apt install build-essential cmake"
}

find_python() {
  local candidates=(python3 python3.11 python3.12 python3.13 python3.14 python3.10)
  local check='import sys, ensurepip, os, sysconfig
assert os.path.exists(sysconfig.get_path("include") + "/Python.h")'
  if [[ $flavour == wheels ]]; then
    check+=$'\nassert (3, 10) <= sys.version_info[:2] <= (3, 14)'
  else
    candidates=(/usr/bin/python3 python3)
    check+=$'\nimport rclpy'
  fi
  for python in "${candidates[@]}"; do "$python" -c "$check" 2>/dev/null && return; done
  fail "found no suitable Python with venv and headers (the wheels need 3.10 to 3.14, a sourced" \
    "ROS 2 its own). On Debian or Ubuntu: sudo apt install python3-venv python3-dev"
}

install_packages() {
  local options=() wanted=(-r "$lists/requirements.txt")
  if [[ $flavour == wheels ]]; then
    wanted+=(-r "$lists/ros-wheels.txt" -c "$lists/constraints.txt")
  else
    options=(--system-site-packages)
    # The installation's messages were compiled against its own NumPy.
    wanted+=("numpy==$("$python" -c 'import numpy; print(numpy.__version__)')")
  fi
  logged "creating $venv" "$python" -m venv "${options[@]}" "$venv"
  pip_install "${wanted[@]}"
  [[ $flavour != wheels ]] || repair_wheels
}

# The wheels' CMake files name the Python and NumPy headers of the machine that built them.
repair_wheels() {
  local headers
  headers=$("$venv/bin/python" -c 'import numpy, sysconfig
print(sysconfig.get_path("include"), numpy.get_include(), sep=";")')
  sed -i "s|\"/opt/python/[^\"]*\"|\"${headers//&/\\&}\"|" "$venv"/share/*/cmake/*Export.cmake
}

export_ros() {
  prepend PATH "$venv/bin"
  [[ $flavour == wheels ]] || return 0
  prepend AMENT_PREFIX_PATH "$venv"
  prepend CMAKE_PREFIX_PATH "$venv"
  for folder in "$venv"/lib/python3*/site-packages/ros_*.libs "$venv/lib"; do
    [[ ! -d $folder ]] || prepend LD_LIBRARY_PATH "$folder"
  done
  export _ROS_WHEELS_BOOTSTRAP_COMPLETE=1  # Or every interpreter restarts itself to set that path.
  export ROS_AUTOMATIC_DISCOVERY_RANGE=${ROS_AUTOMATIC_DISCOVERY_RANGE:-LOCALHOST}
}

build_package() {
  local hook
  hook=$(echo "$venv"/lib/python3*/site-packages)/cwls_attitude_checkout
  rm -f "$hook.pth"
  logged "building the package" colcon --log-base "$home/log" build --symlink-install \
    --paths "$root" --build-base "$home/build" --install-base "$home/install" \
    --cmake-args -DBUILD_TESTING=OFF "-DPython3_EXECUTABLE=$venv/bin/python"
  cp "$lists/checkout_package.py" "$hook.py"
  python -c 'import sys; print("import cwls_attitude_checkout as p; p.install(*%a)" % sys.argv[1:])' \
    "$root" "$(find "$prefix" -type d -path '*-packages/cwls_attitude')" >"$hook.pth"
}

# Files in config/, launch/ and scripts/ are installed as links, so only their names count.
location=$root
packages=$(cat "$lists"/{requirements,testing,ros-wheels,constraints}.txt | cksum)
build=$(cd "$root" && {
  echo "$packages" config/* launch/*.py scripts/*
  cat CMakeLists.txt package.xml msg/*.msg "$lists/checkout_package.py"
} | cksum)

if is_current location && is_current packages && is_current build; then
  export_ros
else
  check_machine
  mkdir -p "$root/.env"
  (
    flock -n 9 || { say "waiting for another set-up to finish"; flock 9; }
    is_current location || rm -rf "$home"  # Neither a venv nor a build survives being moved.
    mkdir -p "$home"
    echo "$location" >"$home/location.stamp"
    is_current packages || { find_python; install_packages; }
    echo "$packages" >"$home/packages.stamp"
    export_ros
    is_current build || build_package
    echo "$build" >"$home/build.stamp"
  ) 9>"$root/.env/lock"
  export_ros
fi

prepend PATH "$prefix/bin"
prepend AMENT_PREFIX_PATH "$prefix"
prepend LD_LIBRARY_PATH "$prefix/lib"
