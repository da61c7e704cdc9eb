// Solves the problem in a file, and prints its objective.
#include <cstdio>
#include <proxflock/proxflock.hpp>

int main(int count, char** words) try {
  const proxflock::Problem problem = proxflock::read(words[count - 1]);
  std::printf("%.4f\n", proxflock::solve_many({&problem, 1})[0].objective[0]);
  return 0;
} catch (const std::exception& error) {
  std::puts(error.what());
  return 1;
}
