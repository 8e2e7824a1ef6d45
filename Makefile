# `make help` lists the targets.

LINT_VERSION := v2.15.0
LINT := $(CURDIR)/bin/golangci-lint-$(LINT_VERSION)
MODULE := github.com/contend/contend
PEERS := experiments/peers
CLUSTER := cluster

.PHONY: help build test race vet lint fuzz torture mutants bench soak paper paper-all paper-real paper-postgres apidiff slurm cluster-search

help: ## List the targets
	@sed -n 's/^\([a-z-]*\):.*## /\1\t/p' Makefile

build: ## Build the command as bin/contend
	go build -o bin/contend ./cmd/contend

test: ## Run every test, the studies included
	go test -timeout 45m ./...
	go -C $(PEERS) test ./...
	go -C $(CLUSTER) test ./...

RACE ?= ./...
RACE_SKIP ?=
RACE_CLUSTER ?= ./...
race: ## Run the tests of the packages RACE but those in RACE_SKIP, with fewer seeds, under the race detector
	go test -race -short -timeout 45m -skip '$(RACE_SKIP)' $(RACE)
	go -C $(CLUSTER) test -race -short -timeout 45m -skip '$(RACE_SKIP)' $(RACE_CLUSTER)

vet: ## Type-check and vet all three modules
	go build ./...
	go vet ./...
	go -C $(PEERS) vet ./...
	go -C $(CLUSTER) vet ./...

lint: $(LINT) ## Run golangci-lint on all three modules, tests included
	$(LINT) run ./...
	cd $(PEERS) && $(LINT) run ./...
	cd $(CLUSTER) && $(LINT) run ./...

$(LINT):
	GOBIN=$(CURDIR)/bin go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)
	mv bin/golangci-lint $@

FUZZTIME ?= 10s
fuzz: ## Fuzz each target for FUZZTIME
	@grep -ro --include='*_test.go' '^func Fuzz[A-Za-z0-9]*' . | while IFS=': ' read -r file _ name; do \
		go -C "$$(dirname $$file)" test -run '^$$' -fuzz "^$$name\$$" -fuzztime $(FUZZTIME) -fuzzminimizetime 0 . || exit; \
	done

SEEDS ?= 100000
torture: build ## Search SEEDS seeds for faults; TORTURE='--seed 500000' adds flags
	bin/contend torture --seeds $(SEEDS) $(TORTURE)

mutants: ## Plant small faults one at a time, and count the seeds until torture catches each; MUTANTS='-h' lists the flags
	go run ./experiments/torture/internal/mutants $(MUTANTS)

bench: ## Measure the schemes beside the peers; BENCH='-h' lists the flags
	go -C $(PEERS) run . $(BENCH)

soak: ## Run mixed work for half an hour, watching memory and disk
	go -C $(PEERS) run . -cases soak $(BENCH)

CLUSTER_SEEDS ?= 2000
cluster-search: ## Search CLUSTER_SEEDS seeds for faults in a cluster, in virtual time
	go -C $(CLUSTER) test ./internal/node -timeout 0 -run '^Test(Search|Torture)$$' -seeds $(CLUSTER_SEEDS)

slurm: build ## Try the Slurm recipes on loopback, with Debian's slurmctld, slurmd, slurm-client and munge
	experiments/slurm/try.sh bin/contend

paper: ## Rebuild the paper and its figures from the committed results
	go test ./experiments -run '^TestPaper$$' -update

paper-all: ## Replay every virtual study, the sweeps too, and rebuild the paper: about 10 processor-minutes
	go test ./experiments -timeout 2h -update -sweep

paper-real: ## Calibrate this machine and measure the real-clock figures: twelve quiet minutes
	go test ./experiments -timeout 30m -run '^TestRealClock$$' -real
	go test ./experiments -timeout 30m -run '^(TestPredictStore|TestPredictPostgres)$$' -update
	go test ./experiments -run '^TestReversedAgain$$' -real
	go test ./experiments -run '^TestPaper$$' -update

paper-postgres: ## Measure a throwaway PostgreSQL 15 on a local socket: two quiet minutes
	go -C $(PEERS) build -o $(CURDIR)/bin/measure-postgres ./postgres
	$(PEERS)/postgres/serve.sh bin/measure-postgres -out paper/results/postgres-real.jsonl
	go test ./experiments -run '^(TestPredictPostgres|TestPaper)$$' -update

# The last release. The cluster's module is compared if that has it. The peers' is a command, and has no API.
BASE ?= aef6632
apidiff: ## Fail if the exported API breaks that of commit BASE, by default the last release
	@set -e; old=$$(mktemp -d); trap 'rm -rf "$$old"' EXIT; \
	go build -o "$$old/apidiff" golang.org/x/exp/cmd/apidiff; \
	git archive --prefix=tree/ -o "$$old/tree.tar" "$(BASE)"; tar -xf "$$old/tree.tar" -C "$$old"; \
	compare() { \
		(cd "$$old/tree/$$1" && "$$old/apidiff" -m -w "$$old/api" $$2 2>/dev/null); \
		(cd $$1 && "$$old/apidiff" -m "$$old/api" $$2 2>/dev/null) >> "$$old/report"; \
	}; \
	compare . $(MODULE); \
	if [ -f "$$old/tree/$(CLUSTER)/go.mod" ]; then compare ./$(CLUSTER) $(MODULE)/$(CLUSTER); fi; \
	cat "$$old/report"; \
	! grep -q '^Incompatible changes' "$$old/report"
