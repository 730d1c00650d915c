#!/usr/bin/env bash
# Install into a fresh environment outside the checkout, and use the programs there.
#
#   check_install.sh                       a wheel, built from this checkout's source archive
#   check_install.sh "git+file://$PWD"     or anything else that pip installs
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
folder=$(realpath "$(mktemp -d)")
trap 'rm -rf "$folder"' EXIT
fail() { echo "check_install.sh: $*" >&2 && exit 1; }

if (($# == 0)); then
    python -m build --outdir "$folder/dist" "$checkout" >"$folder/build.log" 2>&1 ||
        { cat "$folder/build.log" >&2 && fail "the wheel does not build"; }
    set -- "$folder"/dist/*.whl
fi
cd "$folder"
python -m venv env
env/bin/pip install -q --disable-pip-version-check --no-compile "$1"
unset PYTHONPATH MANPATH PYTHONDONTWRITEBYTECODE
export PATH=$folder/env/bin:/usr/bin:/bin MRS_CACHE_DIR=$folder/cache

package=$(python -c 'import mrs_cli; print(*mrs_cli.__path__)')
[[ $package == "$folder"/env/* ]] || fail "$package is imported"
diff -rq -x __pycache__ -x share -x '*.so' "$checkout/mrs_cli" "$package" || fail "the package is not whole"
diff -rq "$checkout/share" "$package/share" || fail "share/ is not whole"
python -c 'from mrs_cli._kernel import KERNEL; assert KERNEL' || fail "the kernel is not in use"
for page in "$checkout"/man/*/*; do
    cmp "$page" "env/share/${page#"$checkout"/}" || fail "the man pages are not whole"
done

# expect TABLE METABOLITE COLUMN LOW HIGH
expect() {
    awk -F '\t' -v name="$2" -v column="$3" -v low="$4" -v high="$5" '
        NR == 1 { for (i = 1; i <= NF; i++) at[$i] = i }
        $at["metabolite"] == name { value = $at[column] + 0 }
        END { exit !(value >= low && value <= high) }' "$1" ||
        fail "$1: $2's $3 is not between $4 and $5"
}

# The simulated brain has 11.7 mM of tNAA and 8 mM of tCr; these are 10% either way.
# Nothing relaxes in it, so those values need --water-conc.
bash "$checkout/tools/demo.sh" . >/dev/null
[[ -s results/report.html ]] || fail "mrs-run wrote no report"
mrs-quant brain.out --water water.dat --water-conc 35880 -o brain.tsv
expect brain.tsv tNAA mM 10.5 12.9
expect brain.tsv tCr mM 7.2 8.8
mrs hsvd brain.dat | mrs fit --template press-3t-te30 |
    mrs quant --water water.dat --water-conc 35880 -o template.tsv
expect template.tsv tCr mM 7.2 8.8
mrs-plot brain.out -o view.html
grep -q '<script' view.html || fail "the viewer has no script"

mrs >programs.txt
while read -r program _; do "$program" --version >/dev/null; done <programs.txt
for page in mrs mrs-fit mrs-ges; do
    [[ $(man -w "$page") == "$folder"/env/* ]] || fail "man does not find $page"
    man "$page" 2>&1 | grep "^NAME" >/dev/null || fail "man does not show $page"
done
echo "The installed programs, data and man pages work."
