// A released iCEBreaker system at the far end of a pseudo-terminal, whose name it prints. When its
// standard input ends, it prints how many pulses its first engine gave and whether it is armed.

#include <fcntl.h>
#include <poll.h>
#include <termios.h>
#include <unistd.h>

#include <cstdio>
#include <cstdlib>
#include <deque>

#include "Vboard.h"

// 3 Mbaud at 12 MHz.
constexpr int kBitCycles = 4;
// The clock stands still this long after the last byte, so a slow host cannot starve the watchdog.
constexpr long kQuietCycles = 100000;
constexpr int kSliceCycles = 2000;

int main() {
  int line = posix_openpt(O_RDWR | O_NOCTTY | O_NONBLOCK);
  if (line < 0 || grantpt(line) || unlockpt(line)) return 1;
  // Held open, so that the line stays up between two commands.
  int host_end = open(ptsname(line), O_RDWR | O_NOCTTY);
  termios raw;
  tcgetattr(host_end, &raw);
  cfmakeraw(&raw);
  tcsetattr(host_end, TCSANOW, &raw);
  printf("%s\n", ptsname(line));
  fflush(stdout);

  Vboard board;
  board.button_n = board.uart_rx = 1;
  std::deque<bool> levels;
  long cycle = 0, busy_until = kQuietCycles, byte_began = -1, pulses = 0;
  unsigned char received = 0, bytes[256];
  bool had_current = false;
  for (;;) {
    pollfd waiting[] = {{0, POLLIN, 0}, {line, POLLIN, 0}};
    poll(waiting, 2, cycle < busy_until ? 0 : -1);
    if (waiting[0].revents) break;
    for (long n = 0, count = read(line, bytes, sizeof bytes); n < count; n++) {
      for (int bit = 0; bit < 10; bit++) {
        levels.insert(levels.end(), kBitCycles, (0x200 | bytes[n] << 1) >> bit & 1);
      }
    }
    for (int n = 0; n < kSliceCycles; n++, cycle++) {
      board.rst = cycle == 0;
      board.uart_rx = levels.empty() || levels.front();
      if (!levels.empty()) {
        levels.pop_front();
        busy_until = cycle + kQuietCycles;
      }
      for (int level : {0, 1}) {
        board.clk = level;
        board.eval();
      }
      pulses += (board.cathodic & 1) && !had_current;
      had_current = board.cathodic & 1;
      if (byte_began < 0 && !board.uart_tx) byte_began = cycle;
      if (byte_began < 0 || (cycle - byte_began) % kBitCycles != kBitCycles / 2) continue;
      if ((cycle - byte_began) / kBitCycles < 9) {
        received = received >> 1 | board.uart_tx << 7;
      } else {
        if (write(line, &received, 1) != 1) return 1;
        byte_began = -1;
        busy_until = cycle + kQuietCycles;
      }
    }
  }
  printf("%ld pulses, %s\n", pulses, board.led & 2 ? "armed" : "disarmed");
}
