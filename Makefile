SHELL := bash
export PATH := $(CURDIR)/.local/bin:$(CURDIR)/node_modules/.bin:$(PATH)
export DIMTABLE_DIST := $(CURDIR)/dist
MAKEFLAGS += --silent --no-print-directory

.PHONY: help demo test test-quick test-real test-node lint build cluster bench clean
.NOTPARALLEL:

help: ## List these tasks
	sed -n 's/^\([a-z-]*\):.*## /\1:/p' Makefile | awk -F: '{ printf "make %-11s %s\n", $$1, $$2 }'

demo: build ## Show a three-pod job with its sidecars, a roll, a window and a row that is joined as it is committed
	if scripts/tools.sh demo; then exec node test/demo/cluster.ts; fi; \
	esbuild test/demo/embedded.ts --bundle --packages=external --platform=node --format=esm --log-level=warning \
	  --outfile=.local/demo/embedded.js && exec node .local/demo/embedded.js

test: tools-all build lint ## Run the checks and the tests; ONLY=WORD picks files by name
	node scripts/test.ts $(ONLY)

test-quick: tools-quick build lint ## The same without a cluster, a JVM or a long run
	node scripts/test.ts --quick $(ONLY)

test-real: tools-real tools-node build ## Run the tests that need an old server, a package install or a real node
	node scripts/test.ts --real $(ONLY)

test-node: tools-node build ## Run the chart and the image on a real kubelet, in an emulated machine
	node --test-reporter=./test/node/reporter.ts test/node/main.ts

lint: tools-quick node_modules/.installed ## Check style, types, imports, the CRD, the chart and the workflows
	biome ci --error-on-warnings --colors=off
	tsc
	node scripts/imports.ts
	node scripts/crd.ts --check
	helm lint --strict --quiet charts/dimtable
	actionlint .github/workflows/*.yaml

build: node_modules/.installed ## Build the command, dist/dimtable.js
	node scripts/build.js

cluster: tools-cluster build ## Run the local cluster with the chart, until Ctrl-C
	exec node test/cluster/main.ts

bench: tools-all tools-bench build ## Run the benchmarks; ONLY=WORD picks files by name
	for file in test/bench/*$(ONLY)*.bench.ts; do node "$$file" || exit; done

clean: ## Remove what make has built or installed
	rm -rf .local dist node_modules

tools-%:
	scripts/tools.sh $*

node_modules/.installed: package-lock.json | tools-build
	npm $(if $(wildcard node_modules),install --no-save,ci) --ignore-scripts --no-audit --no-fund --loglevel=error
	touch $@
