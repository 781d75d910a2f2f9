// Replays a test bench's vectors on a Verilator model, and reports as the test bench does.
//
//   replay VECTORS [SECONDS]
//
// Given SECONDS, it repeats them for that long. It prints the nanoseconds of its fastest pass.

#include <algorithm>
#include <chrono>
#include <cinttypes>
#include <cstdio>
#include <cstdlib>
#include <vector>

@INCLUDES@

static uint64_t cycle, expected[@PORTS@ + 1];

static bool differs(const char* port, uint64_t actual, uint64_t wanted) {
  if (actual == wanted) return false;
  printf("FAIL: %s is %" PRIx64 ", not %" PRIx64 ", in cycle %" PRIu64 "\n", port, actual, wanted,
         cycle);
  return true;
}

static void set_port(Vdut& dut, uint64_t port, uint64_t value) {
  switch (port) {
@DRIVES@
    default: if (port < @PORTS@) expected[port] = value;
  }
}

static void set_clocks(Vdut& dut, uint64_t clocks) {
@CLOCKS@
}

static void set_resets(Vdut& dut, bool resetting) {
@RESETS@
}

static void edge(Vdut& dut, uint64_t clocks) {
  set_clocks(dut, clocks);
  dut.eval();
  set_clocks(dut, 0);
  cycle++;
}

// Several times quicker than fscanf, which would otherwise take longer than a small model.
static bool read_hex(FILE* file, uint64_t& value) {
  int c, digits = 0;
  for (value = 0; (c = getc_unlocked(file)) > ' '; digits++) {
    value = value << 4 | (c <= '9' ? c - '0' : c - 'a' + 10);
  }
  return digits > 0;
}

struct Step {
  uint64_t code, value;
};

static bool passes(Vdut& dut, const std::vector<Step>& steps) {
  for (uint64_t port = 0; port < @PORTS@; port++) set_port(dut, port, 0);
  uint64_t ticking = ~0ull;
  cycle = 0;
  for (auto [code, value] : steps) {
    switch (code) {
      case 0:
        while (value--) {
          dut.eval();
@COMPARISONS@
          edge(dut, ticking);
        }
        break;
      case 1:
        set_resets(dut, true);
        dut.eval();
        edge(dut, ~0ull);
        set_resets(dut, false);
        break;
      case 2: ticking = value; break;
      case 3: return !differs("the count of cycles", cycle, value);
      default: set_port(dut, code - 4, value);
    }
  }
  printf("FAIL: the vectors are missing or cut short\n");
  return false;
}

int main(int count, char** arguments) {
  using namespace std::chrono;
  VerilatedContext context;
  context.threads(1);
  context.randReset(2);
  context.randSeed(1);
  Vdut dut{&context};
  set_clocks(dut, 0);
  set_resets(dut, false);

  std::vector<Step> steps;
  FILE* file = fopen(arguments[1], "r");
  for (Step step; file && read_hex(file, step.code) && read_hex(file, step.value);) {
    steps.push_back(step);
  }
  auto end = steady_clock::now() + duration<double>(count > 2 ? atof(arguments[2]) : 0);
  auto fastest = nanoseconds::max();
  do {
    auto start = steady_clock::now();
    if (!passes(dut, steps)) return 1;
    fastest = std::min<nanoseconds>(fastest, steady_clock::now() - start);
  } while (steady_clock::now() < end);
  printf("PASS: %" PRIu64 " cycles\nFASTEST: %" PRId64 "\n", cycle, int64_t{fastest.count()});
}
