#!/usr/bin/env bash
# Provides the programs that a task needs: tools.sh build|cluster|demo|quick|all|real|node|bench
# One that is new enough on PATH is used as it is. The others are installed under .local/tools, from conda-forge or else
# from the system's apt sources, and linked into .local/bin, which the Makefile puts first on PATH.
# Exit code 3: some are missing and cannot be installed.
set -euo pipefail
local_dir=$(cd "$(dirname "$0")/.." && pwd)/.local
export PATH=$local_dir/bin:$PATH
mkdir -p "$local_dir/bin"
names=() packages=() programs=()

# at_least VERSION COMMAND...: the first version that the command prints is no older.
at_least() {
  local found
  found=$("${@:2}" 2>&1) && [[ $found =~ [0-9]+\.[0-9]+ ]] || return 1
  printf '%s\n' "$1" "${BASH_REMATCH[0]}" | sort -C -t. -k1,1n -k2,2n
}

# need NAME PACKAGES PROGRAMS CHECK...: notes the packages unless every program is there and the check passes.
need() {
  local program present=true
  for program in $3; do command -v "$program" >/dev/null || present=false; done
  if $present && "${@:4}" >/dev/null 2>&1; then return; fi
  # shellcheck disable=SC2206 # lists of words
  names+=("$1") packages+=($2) programs+=($3)
}

# Google's kubectl is a dispatcher that looks for another kubectl for each cluster.
kubectl_fits() { at_least 1.33 kubectl version --client && [[ $(kubectl version --client) != *dispatcher* ]]; }
# A PostgreSQL client is often installed without the server.
postgres_fits() { at_least 16.0 postgres --version && at_least 16.0 psql --version; }
java_fits() { [[ $(javac -version 2>&1) == *'javac 17.'* && $(java -version 2>&1) == *'version "17.'* ]]; }
# MariaDB installs itself under MySQL's names too.
mysql_fits() { at_least 8.0 mysqld --version && [[ $(mysqld --version) != *MariaDB* ]]; }
is_node_20() { [[ $("$1" --version 2>/dev/null) == v20.* ]] && at_least 20.19 "$1" --version; }

need_node() { need "Node $1" nodejs=24.16.0 'node npm npx' at_least "$1" node --version; }
need_openssl() { need OpenSSL 'openssl=3' openssl at_least 3.0 openssl version; }
need_helm() { need 'Helm 4' kubernetes-helm=4.2.0 helm at_least 4.0 helm version --short; }

need_cluster() {
  need 'etcd 3.4' etcd=3.4.16 etcd at_least 3.4 etcd --version
  need 'kube-apiserver and kube-controller-manager 1.33' kubernetes-server=1.34.3 \
    'kube-apiserver kube-controller-manager' at_least 1.33 kube-apiserver --version
  need 'kubectl 1.33' kubernetes-client=1.34.3 kubectl kubectl_fits
}

need_sources() {
  need 'PostgreSQL 16' postgresql=18.6 'postgres initdb psql pg_ctl pg_isready pgbench' postgres_fits
  need 'Redis 7' redis-server=8.8.0 'redis-server redis-cli redis-benchmark' at_least 7.0 redis-server --version
}

need_checkers() {
  need actionlint actionlint=1.7.12 actionlint true
  need 'Python with redis-py 5' 'python=3.12 redis-py=7.4.0' python3 at_least 5.0 python3 -c 'import redis; print(redis.__version__)'
}

need_slow_tools() {
  need 'Java 17' openjdk=17.0.18 'java javac jar' java_fits
  need 'Maven 3.8' 'maven=3.9.16 openjdk=17.0.18' mvn at_least 3.8 mvn --batch-mode --version
  need wrk wrk=4.2.0 wrk true
}

give_up() {
  {
    echo "These are missing from PATH, or older than this:"
    printf '  - %s\n' "${names[@]}"
    echo "$1"
  } >&2
  exit 3
}

# Installs the packages noted so far, and sets $prefix to their folder.
install() {
  local conda log=$local_dir/tools.log
  conda=$(command -v micromamba || command -v mamba || command -v conda) ||
    give_up "Install them, or micromamba, mamba or conda: with one of those, make installs the rest into .local/."
  prefix=$local_dir/tools/$(echo "${packages[*]}" | cksum | cut -d' ' -f1)
  echo "Installing from conda-forge into .local/tools, once: ${packages[*]}"
  rm -rf "$prefix"
  "$conda" create --yes --quiet --prefix "$prefix" --override-channels --channel conda-forge "${packages[@]}" >"$log" 2>&1 ||
    give_up "$(tail -n 15 "$log")"$'\n'"${conda##*/} could not install them; see $log."
}

install_and_link() {
  local program
  ((${#packages[@]} > 0)) || return 0
  install
  for program in "${programs[@]}"; do ln -sf "$prefix/bin/$program" "$local_dir/bin/$program"; done
  names=() packages=() programs=()
}

# unpack FOLDER [APT-OPTION...]: unpacks the packages noted so far, with the libraries that the system lacks.
# It needs no root, and installs nothing.
unpack() {
  local file log=$local_dir/tools.log
  command -v apt-get >/dev/null || give_up "Install them: conda-forge has none, and this system has no apt-get."
  local apt=(apt-get --quiet --yes -o "Dir::State::Lists=$1/apt/lists" -o "Dir::Cache=$1/apt" -o Debug::NoLocking=1 "${@:2}")
  echo "Unpacking from apt into .local/tools, once: ${packages[*]}"
  rm -rf "$1"
  mkdir -p "$1"/apt/{lists,archives}/partial
  # One unreachable source fails the update, although the others may do.
  "${apt[@]}" update >"$log" 2>&1 || true
  "${apt[@]}" install --download-only --reinstall --no-install-recommends "${packages[@]}" >>"$log" 2>&1 ||
    give_up "$(tail -n 15 "$log")"$'\n'"apt-get could not download them; see $log."
  for file in "$1"/apt/archives/*.deb; do dpkg-deb --extract "$file" "$1"; done
  rm -rf "$1/apt"
}

unpack_and_wrap() {
  ((${#packages[@]} > 0)) || return 0
  local file program more prefix
  prefix=$local_dir/tools/$(echo "${packages[*]}" | cksum | cut -d' ' -f1)
  unpack "$prefix"
  local libraries=$prefix/usr/lib/$(uname -m)-linux-gnu:$prefix/lib/$(uname -m)-linux-gnu
  for program in "${programs[@]}"; do
    file=$(PATH=$prefix/usr/sbin:$prefix/usr/bin:$prefix/sbin type -P "$program")
    more=$([[ $program != mariadb-install-db ]] || printf ' --basedir=%q' "$prefix/usr")
    rm -f "$local_dir/bin/$program"
    printf '#!/usr/bin/env bash\nLD_LIBRARY_PATH=%q exec %q "$@"%s\n' "$libraries" "$file" "$more" >"$local_dir/bin/$program"
    chmod +x "$local_dir/bin/$program"
  done
  names=() packages=() programs=()
}

# Each after the others: MySQL's libraries may conflict with PostgreSQL's in one environment.
provide_test_servers() {
  need 'MySQL 8' 'mysql-server=8.4.2 mysql-client=8.4.2' 'mysqld mysql' mysql_fits
  install_and_link
  need 'MariaDB 10.6' 'mariadb-server-core mariadb-client-core' 'mariadbd mariadb-install-db' at_least 10.6 mariadbd --version
  need 'PgBouncer 1.16' pgbouncer pgbouncer at_least 1.16 pgbouncer --version
  need 'Prometheus 2.42, with promtool' prometheus 'prometheus promtool' at_least 2.42 prometheus --version
  unpack_and_wrap
}

# The oldest MySQL that is supported, under a name of its own.
link_mysql_57() {
  [[ $(mysqld57 --version 2>/dev/null) != *' 5.7.'* ]] || return 0
  names=('MySQL 5.7, as mysqld57') packages=(mysql=5.7.20)
  install
  # Without this option it does not find the texts of its errors.
  rm -f "$local_dir/bin/mysqld57"
  printf '#!/usr/bin/env bash\nexec %q "$@" --lc-messages-dir=%q\n' "$prefix/bin/mysqld" "$prefix/share/mysql" >"$local_dir/bin/mysqld57"
  chmod +x "$local_dir/bin/mysqld57"
  names=() packages=()
}

# The newer of the two Javas that Flink and Spark run on, under a name of its own.
link_java_21() {
  [[ $(java21 -version 2>&1) != *'version "21.'* ]] || return 0
  names=('Java 21, as java21') packages=(openjdk=21.0.9)
  install
  ln -sf "$prefix/bin/java" "$local_dir/bin/java21"
  names=() packages=()
}

# The oldest Node that the offline commands support, for the tests that prove it.
link_node_20() {
  is_node_20 node20 && return
  local node
  while read -r node; do
    if is_node_20 "$node"; then ln -sf "$node" "$local_dir/bin/node20" && return; fi
  done < <(type -ap node)
  names=('Node 20.19, as node20') packages=(nodejs=20)
  install
  ln -sf "$prefix/bin/node" "$local_dir/bin/node20"
}

# The files of the emulated node. They are never put on PATH: a kubelet must not run on this machine.
provide_guest() {
  local guest=$local_dir/tools/guest kubernetes=kubernetes-node=1.34.3
  local system=(linux-image-cloud-amd64 busybox-static mount iptables containerd runc containernetworking-plugins libstdc++6)
  [[ $(cat "$guest/packages" 2>/dev/null) != "${system[*]} $kubernetes" ]] || return 0
  names=("The guest's system") packages=("${system[@]}")
  # With no record of what is installed, apt fetches every library.
  unpack "$guest" -o Dir::State::status=/dev/null
  names=("The guest's kubelet and kube-proxy") packages=("$kubernetes")
  install
  mv "$prefix"/bin/{kubelet,kube-proxy} "$guest/usr/bin/"
  rm -rf "$prefix"
  echo "${system[*]} $kubernetes" >"$guest/packages"
}

provide_emulator() {
  need 'kube-scheduler 1.33' kubernetes-server=1.34.3 kube-scheduler at_least 1.33 kube-scheduler --version
  install_and_link
  need 'QEMU 7.2' qemu-system-x86 qemu-system-x86_64 at_least 7.2 qemu-system-x86_64 --version
  need mke2fs e2fsprogs mke2fs true
  unpack_and_wrap
}

task=${1:-}
if [[ $task == node ]] && ! { [[ $(uname -m) == x86_64 ]] && grep -qs '^VERSION_CODENAME=bookworm' /etc/os-release; }; then
  echo "The emulated node is made of this system's packages, and needs Debian 12 on x86-64. A container will do." >&2
  exit 3
fi
case $task in
  build) need_node 20.19 ;;
  bench) need 'Valkey 8' valkey-server=9.1.0 valkey-server at_least 8.0 valkey-server --version ;;
  cluster | demo | quick | all | real | node) need_node 24.2; need_openssl; need_helm ;;
  *) echo "usage: $0 build|cluster|demo|quick|all|real|node|bench" >&2; exit 2 ;;
esac
case $task in cluster | demo | all | real | node)
  [[ $(uname) == Linux ]] || { echo "The local cluster runs only on Linux." >&2; exit 3; }
  need_cluster ;;
esac
case $task in demo | quick | all | real | node) need_sources ;; esac
case $task in quick | all | real) need_checkers ;; esac
case $task in all | real | node) need_slow_tools ;; esac

install_and_link
case $task in quick | all | real) provide_test_servers ;; esac
case $task in real) link_mysql_57; link_java_21; link_node_20 ;; esac
case $task in node) provide_emulator; provide_guest ;; esac
