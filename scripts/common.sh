# shellcheck shell=bash
# What the scripts share. Messages go to standard error, so that standard output holds results alone.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=${PROXFLOCK_VENV:-$root/.venv}
export CMAKE_BUILD_PARALLEL_LEVEL=${CMAKE_BUILD_PARALLEL_LEVEL:-$(nproc)}

# Exit code 2, as the executable keeps 1 for problems that were not solved.
die() {
  echo "proxflock: $*" >&2
  exit 2
}

has_header() {
  printf '#if !__has_include(<%s>)\n#error\n#endif\n' "$1" | "${CXX:-c++}" -x c++ -E - >/dev/null 2>&1
}

# Each argument is PACKAGE=SIGN, where SIGN is a command, or a header that the compiler finds. Installs the
# Debian packages whose sign is missing where it may, and otherwise names them.
need_packages() {
  local pair sign missing=() as_root=()
  for pair in "$@"; do
    sign=${pair#*=}
    case $sign in
      *.h | *.hpp | */*) has_header "$sign" ;;
      *) command -v "$sign" >/dev/null ;;
    esac || missing+=("${pair%%=*}")
  done
  ((${#missing[@]} > 0)) || return 0
  ((EUID == 0)) || as_root=(sudo -n)
  if ! command -v apt-get >/dev/null || ! "${as_root[@]}" true 2>/dev/null; then
    die "some packages are missing. On Debian or Ubuntu: sudo apt-get install ${missing[*]}"
  fi
  echo "Installing ${missing[*]}" >&2
  "${as_root[@]}" apt-get update -qq >&2 || true
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
    "${missing[@]}" </dev/null >&2 || die "could not install ${missing[*]}"
}

need_build_packages() {
  need_packages g++="${CXX:-c++}" cmake=cmake ninja-build=ninja libeigen3-dev=eigen3/Eigen/Core \
    libcli11-dev=CLI/Version.hpp nlohmann-json3-dev=nlohmann/json_fwd.hpp zlib1g-dev=zlib.h libzip-dev=zip.h \
    libfmt-dev=fmt/core.h
}

# Makes the virtual environment where it is absent, and installs a requirements file when that has changed.
need_python_packages() {
  if [[ ! -x $venv/bin/python ]]; then
    need_packages python3=python3
    python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' || die "Python 3.11 or later is needed"
    python3 -c 'import ensurepip' 2>/dev/null || need_packages python3-venv=ensurepip
    python3 -m venv "$venv"
  fi
  local copy=$venv/proxflock-${1##*/}
  if ! cmp -s "$1" "$copy"; then
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check -r "$1" >&2
    cp "$1" "$copy"
  fi
  export PATH=$venv/bin:$PATH
}

has_gpu() { nvidia-smi -L 2>/dev/null | grep -q '^GPU'; }

has_cuda_toolkit() { [[ $("${CUDACXX:-nvcc}" --version 2>/dev/null) =~ release\ ([0-9]+) ]] && ((BASH_REMATCH[1] >= 13)); }

# Sets `cuda` to ON or OFF: as PROXFLOCK_CUDA asks, and otherwise ON where there is a GPU.
choose_cuda() {
  cuda=OFF
  case ${PROXFLOCK_CUDA:-auto} in
    0 | OFF | off) ;;
    auto)
      if has_gpu && has_cuda_toolkit; then
        cuda=ON
      elif has_gpu; then
        echo "proxflock: there is a GPU, but no nvcc of CUDA 13 or later on PATH: building for the CPU" >&2
      fi
      ;;
    *)
      has_cuda_toolkit || die "PROXFLOCK_CUDA is set, but there is no nvcc of CUDA 13 or later on PATH"
      cuda=ON
      ;;
  esac
  if [[ $cuda == ON ]] && has_gpu; then
    export CUDAARCHS=${CUDAARCHS:-native}
  fi
}

# The folder that scripts/test builds in, and whose compile commands scripts/lint reads.
test_folder() {
  if has_cuda_toolkit; then echo "$root/build/emulated"; else echo "$root/build/test"; fi
}

# Prints a Python 3.12, which the machines of scripts/gpu-check have. Without one it installs conda-forge's.
target_python() {
  local candidate made=$root/build/python3.12
  for candidate in python python3.12 "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.12*/bin/python "$made/bin/python"; do
    if "$candidate" -c 'import sys; sys.exit(sys.version_info[:2] != (3, 12))' 2>/dev/null; then
      command -v "$candidate"
      return
    fi
  done
  command -v micromamba >/dev/null || die "this needs Python 3.12 on the path, or micromamba to install it"
  micromamba create --yes --quiet --prefix "$made" --channel conda-forge python=3.12 pip >&2 || die "could not install Python 3.12"
  echo "$made/bin/python"
}

# link_conda_torch VERSION PREFIX FOLDER: installs conda-forge's CPU build in PREFIX, and links PyTorch alone into
# FOLDER, so that every other package stays the virtual environment's own.
link_conda_torch() {
  local python packages
  python=$("$venv/bin/python" -c 'import sys; print(*sys.version_info[:2], sep=".")')
  packages=$2/lib/python$python/site-packages
  if [[ ! -d $packages/torch ]]; then
    micromamba create --yes --quiet --prefix "$2" --channel conda-forge "python=$python" \
      "pytorch[version='$1',build='cpu_generic*']" >&2 || return
  fi
  ln -sfn "$packages/"{torch,torchgen,functorch,torch-*-info} "$3/"
}
