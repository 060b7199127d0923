#include "solve/ordering.hpp"

#include <Eigen/OrderingMethods>
#include <numeric>
#include <stdexcept>

namespace rirka {
namespace {

using Permutation = Eigen::PermutationMatrix<Eigen::Dynamic, Eigen::Dynamic, int>;

/// Work per edge of the graph from which a dissection can repay its own time. 3D meshes pass it
/// at some thousand unknowns, 2D meshes at about a million.
constexpr double dissection_pays = 1e4;

/// The pattern of M + M^T without its diagonal.
struct Graph {
  std::vector<int> offsets, neighbours;
};

Graph graph_of(const Sparse<double>& symmetric) {
  Graph graph{{0}, {}};
  graph.neighbours.reserve(symmetric.nonZeros());
  for (Index j = 0; j < symmetric.cols(); ++j) {
    for (Sparse<double>::InnerIterator it(symmetric, j); it; ++it) {
      if (it.row() != j) graph.neighbours.push_back(it.index());
    }
    graph.offsets.push_back(static_cast<int>(graph.neighbours.size()));
  }
  return graph;
}

/// Counts the columns of the Cholesky factor by walking each row's subtree of the elimination
/// tree. Stops counting where the fill has left the index range.
Ordering with_fill(const Graph& graph, std::vector<int> order) {
  const int n = static_cast<int>(graph.offsets.size()) - 1;
  std::vector<int> step_of(n, -1), parent(n, -1), seen(n, -1), counts(n, 1);
  for (int k = 0; k < n; ++k) {
    if (length(order) != n || order[k] < 0 || order[k] >= n || step_of[order[k]] != -1) {
      throw std::invalid_argument("the dissection did not return a permutation");
    }
    step_of[order[k]] = k;
  }
  std::int64_t fill = n;
  for (int k = 0; k < n && fill <= std::numeric_limits<int>::max(); ++k) {
    seen[k] = k;
    for (int p = graph.offsets[order[k]]; p < graph.offsets[order[k] + 1]; ++p) {
      for (int i = step_of[graph.neighbours[p]]; i < k && seen[i] != k; i = parent[i]) {
        if (parent[i] == -1) parent[i] = k;
        seen[i] = k;
        ++counts[i];
        ++fill;
      }
    }
  }
  double work = 0;
  for (const double count : counts) work += count * count;
  return {std::move(order), static_cast<double>(fill), work};
}

std::vector<int> as_vector(const Permutation& permutation) {
  return {permutation.indices().begin(), permutation.indices().end()};
}

/// Eigen's AMD sums the neighbours' numbers into a hash of the index type, which overflows 32 bits
/// beside a node with thousands of neighbours, and then never ends.
std::vector<int> minimum_degree(const Sparse<double>& symmetric) {
  Eigen::SparseMatrix<char, Eigen::ColMajor, std::int64_t> wide(symmetric.rows(), symmetric.cols());
  wide.resizeNonZeros(symmetric.nonZeros());
  std::copy_n(symmetric.outerIndexPtr(), symmetric.cols() + 1, wide.outerIndexPtr());
  std::copy_n(symmetric.innerIndexPtr(), symmetric.nonZeros(), wide.innerIndexPtr());
  Eigen::AMDOrdering<std::int64_t>::PermutationType permutation;
  Eigen::internal::minimum_degree_ordering(wide, permutation);
  const std::int64_t* order = permutation.indices().data();
  return {order, order + symmetric.cols()};
}

}  // namespace

Ordering choose_ordering(const Sparse<double>& matrix, bool diagonal_pivots,
                         const Dissection& dissection) {
  Sparse<double> identity(matrix.rows(), matrix.cols());
  identity.setIdentity();  // AMD needs a stored diagonal
  const Sparse<double> symmetric = matrix + Sparse<double>(matrix.transpose()) + identity;
  const Graph graph = graph_of(symmetric);
  if (!diagonal_pivots) {
    Permutation permutation;
    // COLAMD bounds the fill whichever rows become pivots. Its result is the inverse of AMD's.
    Eigen::COLAMDOrdering<int>()(matrix, permutation);
    return with_fill(graph, as_vector(permutation.inverse()));
  }
  Ordering best = with_fill(graph, minimum_degree(symmetric));
  if (dissection && best.work > dissection_pays * static_cast<double>(symmetric.nonZeros())) {
    Ordering nested = with_fill(graph, dissection(graph.offsets, graph.neighbours));
    if (nested.work < best.work) best = std::move(nested);
  }
  return best;
}

}  // namespace rirka
