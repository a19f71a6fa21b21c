#!/usr/bin/env bash
# Uses Kinelake as people install it: in a clean environment outside the checkout, from a wheel and from a git URL.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
python=$checkout/${PYTHON:-.venv/bin/python}
scratch=$(mktemp -d)
server=
trap '[[ -z $server ]] || kill "$server"; rm -rf "$scratch"' EXIT
cd "$scratch"
export PREFECT_HOME=$scratch/prefect KINELAKE_LAKE=$scratch/kinelake-demo/lake

sources() { grep -E '^(src/kinelake|lake|models|pipelines|dashboards)/' | sed -E 's#^(src/kinelake/)?#kinelake/#' | sort; }

use() {
  model=$(env/bin/kinelake sql --format csv "SELECT any_value(model_id) FROM runs WHERE model = 'kinenet' AND fold IS NULL" | tail -1)
  env/bin/kinelake predict "$model" kinelake-demo/sites/runlab/P01/walk_wearables.csv \
    --site kinelake-demo/sites/runlab.toml --mass 70 --out forces.csv --plot forces.html
  grep -q f_v_upper_bw forces.csv

  port=$("$python" -c 'import socket; s = socket.create_server(("127.0.0.1", 0)); print(s.getsockname()[1])')
  env/bin/kinelake dashboard --port "$port" &
  server=$!
  (cd "$checkout" && "$python" -m tests.dashboards.shows "$port" "lowest")
  kill "$server" && wait "$server" || true
  server=
}

git clone --quiet "$checkout" clone
"$python" -m build --wheel --outdir dist clone >build.log 2>&1 || { cat build.log; exit 1; }
diff <(git -C clone ls-files | sources) <("$python" -m zipfile -l dist/*.whl | cut -d' ' -f1 | grep '^kinelake/' | sort)

"$python" -m venv env
env/bin/pip install --quiet --no-compile dist/*.whl 2> >(grep -v '^WARNING: Location' >&2)

# With no lake, the shipped model leaves nothing but its output.
mkdir empty
(cd "$checkout" && "$python" -m tests.kinenet.shank_files "$scratch/empty")
(cd empty && KINELAKE_LAKE='' ../env/bin/kinelake predict pretrained left.csv right.csv \
  --placement shank_left --placement shank_right --mass 72 --out forces.csv)
[[ $(LC_ALL=C ls -A empty | xargs) == "forces.csv forces_steps.csv left.csv right.csv" ]]

env/bin/kinelake demo | tee demo.txt
grep -qE '^kinenet .* 0\.[0-9]+' demo.txt
use

env/bin/pip install --quiet --no-deps --force-reinstall "git+file://$checkout" 2> >(grep -v '^WARNING: Location' >&2)
env/bin/kinelake demo 2>&1 >/dev/null | grep -E '^Run .* 0 fits made'
use
echo "The wheel and the git URL both work."
