#include "solve/fronts.hpp"

#include <algorithm>
#include <array>

#include "linalg/subnormals.hpp"

namespace rirka {
namespace {

/// One entry at all shifts.
using Entry = Eigen::Array<double, shift_lanes, 1>;

/// Work for each entry of the factor, up to which its panels are mostly too narrow for products.
constexpr double narrow_work = 150;
/// Rows that are worked on together.
constexpr Index tile = 4;
/// Of L, while all tiles pass by: well within a second-level cache.
constexpr Index cached_entries = 4096;

Index whole_tiles(Index rows) { return (rows + tile - 1) / tile * tile; }

/// Where a row starts in a lower triangle that is stored up to the end of each diagonal tile.
Index triangle_row(Index i) {
  const Index above = i / tile * tile;
  return above * (above + tile) / 2 + (i - above) * (above + tile);
}

/// The places of the updates: what a panel and all below it take off the rows under its square.
/// Each lies on the stack for the parity of its depth, so that a parent's is made beside those of
/// its children, and never moved.
struct Stacks {
  struct Update {
    const Supernodes::Panel* panel;
    Index offset;
  };

  /// The rest of `waiting` are the panel's children.
  [[nodiscard]] Index first_child(const Supernodes::Panel& panel) const {
    Index first = length(waiting);
    while (first > 0 && waiting[first - 1].panel->depth > panel.depth) --first;
    return first;
  }

  void replace_children(const Supernodes::Panel& panel) {
    const Index first = first_child(panel);
    const int own = panel.depth % 2;
    if (first < length(waiting)) tops[1 - own] = waiting[first].offset;
    waiting.resize(first);
    if (panel.height == panel.width) return;
    waiting.push_back({&panel, tops[own]});
    tops[own] += triangle_row(whole_tiles(panel.height - panel.width));
    most[own] = std::max(most[own], tops[own]);
  }

  std::vector<Update> waiting;
  std::array<Index, 2> tops{}, most{};
};

std::array<Index, 2> stack_sizes(const Supernodes& nodes) {
  Stacks stacks;
  for (const Supernodes::Panel& panel : nodes.panels) stacks.replace_children(panel);
  return stacks.most;
}

class Fronts {
  using Panel = Supernodes::Panel;
  using Update = Stacks::Update;

 public:
  Fronts(const SharedPattern<double>& matrix, const Supernodes& nodes,
         const std::vector<double>& shifts)
      : shifts_(Entry::Constant(shifts.front())),
        matrix_(matrix),
        nodes_(nodes),
        position_(matrix.offsets.size()),
        places_(matrix.offsets.size()) {
    std::copy(shifts.begin(), shifts.end(), shifts_.data());
    const std::array<Index, 2> sizes = stack_sizes(nodes);
    for (const int k : {0, 1}) updates_[k].resize(sizes[k]);
    Index largest = 0;
    for (const Panel& panel : nodes.panels) {
      largest = std::max(largest, (panel.height + tile) * panel.width);
    }
    L_.resize(largest);
    scaled_.resize(largest);
  }

  /// The panels must come in order. Returns its entries, row after row.
  const Entry* factorize(const Panel& panel) {
    const auto children = stacks_.waiting.begin() + stacks_.first_child(panel);
    assemble(panel);
    for (auto it = children; it != stacks_.waiting.end(); ++it) add_to_panel(*it, panel.width);
    eliminate(panel);
    if (panel.height > panel.width) {
      Entry* update = &updates_[panel.depth % 2][stacks_.tops[panel.depth % 2]];
      multiply(panel, update);
      for (auto it = children; it != stacks_.waiting.end(); ++it)
        add_to_update(*it, panel.width, update);
    }
    stacks_.replace_children(panel);
    return L_.data();
  }

 private:
  void assemble(const Panel& panel) {
    const Index w = panel.width;
    const int* rows = nodes_.rows.data() + panel.rows;
    for (int i = 0; i < panel.height; ++i) position_[rows[i]] = i;
    std::fill_n(L_.data()->data(), shift_lanes * w * (w + whole_tiles(panel.height - w)), 0.0);
    for (int j = 0; j < w; ++j) {
      const int column = panel.first + j;
      const int top = matrix_.offsets[column];
      for (int k = matrix_.offsets[column + 1] - 1; k >= top && matrix_.rows[k] >= column; --k) {
        Entry sum = Entry::Zero();
        for (Index power = matrix_.values.cols() - 1; power >= 0; --power) {
          sum = sum * shifts_ + matrix_.values(k, power);
        }
        L_[position_[matrix_.rows[k]] * w + j] = sum;
      }
    }
  }

  /// Fills places_ for a child's update. Returns the number of its rows, and of those among the `w`
  /// columns of the panel.
  std::pair<Index, Index> place(const Update& child, Index w) {
    const Index count = child.panel->height - child.panel->width;
    const int* rows = nodes_.rows.data() + child.panel->rows + child.panel->width;
    Index own = 0;
    for (Index i = 0; i < count; ++i) own += (places_[i] = position_[rows[i]]) < w ? 1 : 0;
    return {count, own};
  }

  [[nodiscard]] const Entry* entries_of(const Update& child) const {
    return updates_[child.panel->depth % 2].data() + child.offset;
  }

  void add_to_panel(const Update& child, Index w) {
    const auto [count, own] = place(child, w);
    const int* places = places_.data();
    const Entry* from = entries_of(child);
    for (Index i = 0; i < count; ++i) {
      const Entry* source = from + triangle_row(i);
      Entry* target = L_.data() + places[i] * w;
      for (Index j = 0, end = std::min(own, i + 1); j < end; ++j) target[places[j]] += source[j];
    }
  }

  void add_to_update(const Update& child, Index w, Entry* update) {
    const auto [count, own] = place(child, w);
    const int* places = places_.data();
    const Entry* from = entries_of(child);
    for (Index i = own; i < count; ++i) {
      const Entry* source = from + triangle_row(i);
      Entry* target = update + triangle_row(places[i] - w);
      for (Index j = own; j <= i; ++j) target[places[j] - w] += source[j];
    }
  }

  /// Turns the panel into L and D, and leaves -L D in scaled_.
  void eliminate(const Panel& panel) {
    const Index w = panel.width;
    Entry* L = L_.data();
    Entry* scaled = scaled_.data();
    for (Index j = 0; j < w; ++j) {
      for (Index i = j; i < w; ++i) {
        Entry sum = L[i * w + j];
        for (Index k = 0; k < j; ++k) sum += scaled[i * w + k] * L[j * w + k];
        if (i == j) inverses_[j] = 1 / sum;
        scaled[i * w + j] = -sum;
        L[i * w + j] = i == j ? sum : Entry(sum * inverses_[j]);
      }
    }
    for (Index i = w; i < panel.height; i += tile) {
      for (Index j = 0; j < w; ++j) {
        std::array<Entry, tile> sums;
#pragma GCC unroll 4
        for (Index t = 0; t < tile; ++t) sums[t] = L[(i + t) * w + j];
        for (Index k = 0; k < j; ++k) {
#pragma GCC unroll 4
          for (Index t = 0; t < tile; ++t) sums[t] += scaled[(i + t) * w + k] * L[j * w + k];
        }
#pragma GCC unroll 4
        for (Index t = 0; t < tile; ++t) {
          scaled[(i + t) * w + j] = -sums[t];
          L[(i + t) * w + j] = sums[t] * inverses_[j];
        }
      }
    }
  }

  /// update = -L D L^T, of the rows under the square.
  void multiply(const Panel& panel, Entry* update) const {
    const Index w = panel.width;
    const Index count = panel.height - w;
    const Index columns = whole_tiles(cached_entries / w);
    for (Index first = 0; first < count; first += columns) {
      for (Index i = first; i < count; i += tile) {
        for (Index j = first; j < std::min({first + columns, i + tile, count}); j += 2) {
          multiply_tile(&scaled_[(w + i) * w], &L_[(w + j) * w], w, update + triangle_row(i) + j,
                        i + tile);
        }
      }
    }
  }

  /// Two columns of one tile.
  static EIGEN_ALWAYS_INLINE void multiply_tile(const Entry* scaled, const Entry* L, Index w,
                                                Entry* target, Index stride) {
    std::array<Entry, tile> even, odd;
#pragma GCC unroll 4
    for (Index t = 0; t < tile; ++t) even[t] = odd[t] = Entry::Zero();
    for (Index k = 0; k < w; ++k) {
#pragma GCC unroll 4
      for (Index t = 0; t < tile; ++t) {
        even[t] += scaled[t * w + k] * L[k];
        odd[t] += scaled[t * w + k] * L[w + k];
      }
    }
#pragma GCC unroll 4
    for (Index t = 0; t < tile; ++t) {
      target[t * stride] = even[t];
      target[t * stride + 1] = odd[t];
    }
  }

  Entry shifts_;
  std::array<Entry, Supernodes::widest_panel> inverses_;
  const SharedPattern<double>& matrix_;
  const Supernodes& nodes_;
  std::vector<int> position_, places_;
  std::vector<Entry> L_, scaled_;
  std::array<std::vector<Entry>, 2> updates_;
  Stacks stacks_;
};

}  // namespace

bool suits_fronts(const Ordering& ordering, const Supernodes& nodes) {
  if (ordering.work > narrow_work * ordering.fill) return false;
  const std::array<Index, 2> sizes = stack_sizes(nodes);
  return sizes[0] + sizes[1] <= static_cast<Index>(nodes.values);
}

void factorize_fronts(const SharedPattern<double>& matrix, const Supernodes& nodes,
                      const std::vector<double>& shifts, const std::vector<double*>& targets) {
  [[maybe_unused]] const FlushSubnormals flush;
  Fronts fronts(matrix, nodes, shifts);
  for (const Supernodes::Panel& panel : nodes.panels) {
    const Entry* entries = fronts.factorize(panel);
    for (Index k = 0; k < length(targets); ++k) {
      double* target = targets[k] + panel.values;
      for (int at = 0; at < panel.width * panel.height; ++at) target[at] = entries[at](k);
    }
  }
}

}  // namespace rirka
