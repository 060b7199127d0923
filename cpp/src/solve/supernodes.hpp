// The symbolic analysis for L D U: columns of L with the same rows, grouped into dense panels.
#pragma once

#include "solve/ordering.hpp"

namespace rirka {

struct Supernodes {
  /// Wide enough for matrix products at full speed, and narrow enough to stay in the cache.
  static constexpr int widest_panel = 128;

  /// Its values are stored row after row, from the square on the diagonal down.
  struct Panel {
    int first = 0, width = 0, height = 0;
    int depth = 0;  ///< in the tree, where the first row under the square leads to the parent
    std::size_t rows = 0, values = 0;  ///< offsets
  };
  /// Rows `begin` to `end` of an earlier panel are columns of the one that it updates.
  struct Update {
    int panel = 0, begin = 0, end = 0;
  };

  /// From the symmetric pattern in the ordering's order, which must be a postorder.
  Supernodes(const std::vector<int>& offsets, const std::vector<int>& indices,
             const Ordering& ordering);

  std::vector<Panel> panels;
  std::vector<int> rows;
  std::size_t values = 0;
  std::vector<std::size_t> first_update;  ///< of each panel, and the total
  std::vector<Update> updates;
  /// Ranges of panels that need no others. The `trunk` follows them, in order.
  std::vector<std::pair<int, int>> branches;
  std::vector<int> trunk;
  /// `rows` for the panels of the branches. Each branch has its own copies of the trunk's rows, so
  /// that no two write to one. Row n + k is a copy of shared_rows[k].
  std::vector<int> branch_rows, shared_rows;

 private:
  void find_rows(const std::vector<int>& starts, const std::vector<int>& offsets,
                 const std::vector<int>& indices);
  void find_updates(const std::vector<int>& panel_of);
  void find_branches(const std::vector<int>& panel_of);
  void find_shared_rows(int n);
};

}  // namespace rirka
