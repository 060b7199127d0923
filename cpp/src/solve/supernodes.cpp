#include "solve/supernodes.hpp"

#include <algorithm>
#include <numeric>
#include <utility>

namespace rirka {
namespace {

/// The most that one branch holds of the work.
constexpr double branch_share = 1.0 / 24;

/// Narrow supernodes are slow enough to be worth many stored zeros.
bool worth_merging(double width, double zero_share) {
  return zero_share <= (width <= 8 ? 0.6 : width <= 16 ? 0.3 : width <= 48 ? 0.1 : 0.03);
}

/// The first column of each supernode, and the number of columns.
std::vector<int> group_columns(const Ordering& ordering) {
  const std::vector<int>& parent = ordering.parent;
  const std::vector<int>& counts = ordering.counts;
  const int n = static_cast<int>(parent.size());
  std::vector<int> starts;
  std::vector<double> entries;
  for (int first = 0, end = 0; first < n; first = end) {
    end = ordering.end_of_supernode(first);
    double own = std::accumulate(counts.begin() + first, counts.begin() + end, 0.0);
    int start = first;
    while (start > 0 && parent[start - 1] >= 0 && parent[start - 1] < end) {
      const double width = end - starts.back();
      const double stored = width * (width + 1) / 2 + width * (counts[end - 1] - 1);
      if (!worth_merging(width, 1 - (own + entries.back()) / stored)) break;
      start = starts.back();
      own += entries.back();
      starts.pop_back();
      entries.pop_back();
    }
    starts.push_back(start);
    entries.push_back(own);
  }
  starts.push_back(n);
  return starts;
}

}  // namespace

Supernodes::Supernodes(const std::vector<int>& offsets, const std::vector<int>& indices,
                       const Ordering& ordering) {
  find_rows(group_columns(ordering), offsets, indices);
  std::vector<int> panel_of(ordering.order.size());
  for (int p = 0; p < length(panels); ++p)
    std::fill_n(panel_of.begin() + panels[p].first, panels[p].width, p);
  find_updates(panel_of);
  find_branches(panel_of);
  find_shared_rows(static_cast<int>(panel_of.size()));
}

// A supernode has the rows of its own columns and of its children. In a postorder, those are the
// last ones that still wait for their parent.
void Supernodes::find_rows(const std::vector<int>& starts, const std::vector<int>& offsets,
                           const std::vector<int>& indices) {
  std::vector<int> seen(starts.back(), -1);
  std::vector<std::pair<std::size_t, std::size_t>> waiting;
  for (int s = 0; s + 1 < length(starts); ++s) {
    const int first = starts[s];
    const int end = starts[s + 1];
    const std::size_t begin = rows.size();
    for (int j = first; j < end; ++j) rows.push_back(j);
    const std::size_t below = rows.size();
    const auto note = [&](int row) {
      if (row >= end && std::exchange(seen[row], s) != s) rows.push_back(row);
    };
    for (int k = offsets[first]; k < offsets[end]; ++k) note(indices[k]);
    for (; !waiting.empty() && rows[waiting.back().first] < end; waiting.pop_back()) {
      for (std::size_t k = waiting.back().first; k < waiting.back().second; ++k) note(rows[k]);
    }
    std::sort(rows.data() + below, rows.data() + rows.size());
    if (rows.size() > below) waiting.emplace_back(below, rows.size());
    const int count = (end - first + widest_panel - 1) / widest_panel;
    for (Index k = 0; k < count; ++k) {
      const auto skip = static_cast<int>((end - first) * k / count);
      const auto width = static_cast<int>((end - first) * (k + 1) / count) - skip;
      const int height = static_cast<int>(rows.size() - begin) - skip;
      panels.push_back({first + skip, width, height, 0, begin + skip, values});
      values += static_cast<std::size_t>(width) * height;
    }
  }
}

void Supernodes::find_updates(const std::vector<int>& panel_of) {
  const auto each_update = [&](const auto& visit) {
    for (int p = 0; p < length(panels); ++p) {
      const int* own = rows.data() + panels[p].rows;
      for (int begin = panels[p].width, end = begin; begin < panels[p].height; begin = end) {
        while (end < panels[p].height && panel_of[own[end]] == panel_of[own[begin]]) ++end;
        visit(panel_of[own[begin]], Update{p, begin, end});
      }
    }
  };
  first_update.assign(panels.size() + 1, 0);
  each_update([&](int target, Update) { ++first_update[target + 1]; });
  std::partial_sum(first_update.begin(), first_update.end(), first_update.begin());
  updates.resize(first_update.back());
  std::vector<std::size_t> next = first_update;
  each_update([&](int target, Update update) { updates[next[target]++] = update; });
}

void Supernodes::find_branches(const std::vector<int>& panel_of) {
  const int count = static_cast<int>(panels.size());
  std::vector<int> parent(count, -1);
  std::vector<double> below(count);
  double total = 0;
  for (int p = 0; p < count; ++p) {
    const Panel& panel = panels[p];
    const double work = (panel.width + 20.0) * panel.height * panel.height;
    total += work;
    below[p] += work;
    if (panel.height == panel.width) continue;
    parent[p] = panel_of[rows[panel.rows + panel.width]];
    below[parent[p]] += below[p];
  }
  for (int p = count - 1; p >= 0; --p)
    panels[p].depth = parent[p] < 0 ? 0 : panels[parent[p]].depth + 1;
  const double limit = branch_share * total;
  double gathered = 0;
  for (int p = 0, begin = 0; p < count; ++p) {
    const bool in_trunk = below[p] > limit;
    const bool ends_subtree = !in_trunk && (parent[p] < 0 || below[parent[p]] > limit);
    if (ends_subtree) gathered += below[p];
    if (!in_trunk && !(ends_subtree && (gathered > limit / 2 || p + 1 == count))) continue;
    const int end = in_trunk ? p : p + 1;
    if (end > begin) branches.emplace_back(begin, end);
    if (in_trunk) trunk.push_back(p);
    begin = p + 1;
    gathered = 0;
  }
}

void Supernodes::find_shared_rows(int n) {
  branch_rows = rows;
  std::vector<int> copy_of(n);
  for (const auto& [begin, end] : branches) {
    const Panel& last = panels[end - 1];
    const int first_copy = n + static_cast<int>(shared_rows.size());
    for (std::size_t k = panels[begin].rows; k < last.rows + last.height; ++k) {
      const int row = rows[k];
      if (row < last.first + last.width) continue;
      if (copy_of[row] < first_copy) {
        copy_of[row] = n + static_cast<int>(shared_rows.size());
        shared_rows.push_back(row);
      }
      branch_rows[k] = copy_of[row];
    }
  }
}

}  // namespace rirka
