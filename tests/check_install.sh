#!/usr/bin/env bash
# Installs the committed project as users would, into new environments outside the checkout, and
# runs its three uses in each. The two installs run side by side:
# - a wheel built from the sdist, with the oldest dependencies that pyproject.toml allows, of which
#   some have wheels only for Python 3.11;
# - a git URL, with the newest dependencies. The manual's recipe for uhd then lowers numpy there.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
git clone --quiet "$root" "$work/source"
unset PYTHONPATH PYTHONDONTWRITEBYTECODE
export OMP_NUM_THREADS=1 PIP_QUIET=1

install() { pip install --no-compile --constraint ../source/constraints.txt "$@"; }

new_environment() {
    "${PYTHON:-python3}" -m venv .venv
    PATH="$PWD/.venv/bin:$PATH"
    install torch # First and alone, so that nothing else picks its version.
}

three_uses() {
    ncma simulate --receiver ncma,sic --snr=0,0,0:6:6 --slots 16 --output "$1/sweep"
    ncma train quick --steps 2 --output "$1/mine"
    ncma simulate --link waveform --channel multipath --impairments harsh --snr all=3 --slots 8 \
        --receiver ncma,learned --weights "$1/mine" --output "$1/compared"
    ncma capture "$1/take" --seconds 0.3 --radio simulated
    ncma evaluate "$1/take" --receiver ncma --snr 3 --output "$1/evaluated"
    ncma decode "$1/take" --figure "$1/take.png"
    python ../source/tests/support/check_installed.py "$1"
}

wheel() {
    "$root/.venv/bin/python" -m build --outdir dist ../source
    new_environment
    python - >oldest.txt <<'PYTHON'
import tomllib

project = tomllib.load(open("../source/pyproject.toml", "rb"))["project"]
extras = project["optional-dependencies"]
for line in project["dependencies"] + extras["export"] + extras["h5py"]:
    if not line.startswith("torch>"):  # Its older releases bring gigabytes of CUDA.
        print(line.replace(">=", "=="))
PYTHON
    install --only-binary :all: --requirement oldest.txt dist/*.whl
    ncma --help
    ncma simulate --help
    three_uses oldest
    tensorboard --inspect --logdir oldest/mine
}

git_url() {
    new_environment
    install "git+file://$root" onnx onnxscript onnxruntime
    three_uses newest
    python -c 'import sys; sys.exit(sys.version_info >= (3, 13))' || return 0 # No numpy 1.26.
    from_the_manual "\.venv/bin/pip install 'numpy"
    pip check
    python -c 'import numpy; assert numpy.__version__ < "2"'
    ncma simulate --slots 8 --output lowered
    # If the system has a binding for this Python. It is only imported: no radio is looked for.
    tag=$(python -c 'import sys; print(sys.implementation.cache_tag)')
    if compgen -G "/usr/lib/python3/dist-packages/uhd/*.$tag-*.so"; then
        from_the_manual 'ln -s /usr/lib/python3/dist-packages'
        python -c 'from ncma_torch.hw.uhd_module import import_uhd; import_uhd()'
        python ../source/tests/support/check_uhd.py
    fi
}

from_the_manual() {
    local line
    line=$(grep -rh "^$1" ../source/docs --include '*.md')
    eval "$line"
}

jobs=()
for name in wheel git_url; do
    mkdir "$work/$name"
    (cd "$work/$name"; set -x; "$name") >"$work/$name.log" 2>&1 &
    jobs+=("$name $!")
done
status=0
for job in "${jobs[@]}"; do
    name=${job% *}
    if wait "${job#* }"; then
        grep -E '^Fine|signatures agree' "$work/$name.log" | sed "s/^/$name: /"
    else
        status=1
        echo "$name: failed"
        tail -40 "$work/$name.log"
    fi
done
exit $status
