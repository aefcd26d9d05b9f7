// QuantLib's market model on loadings read from standard input. Prints seconds, a value and its standard error.
//
//     market_model paths mersenne|sobol PATHS     the last bond over the spot numeraire
//     market_model bermudan PATHS TRAINING STRIKE  a payer Bermudan by Longstaff and Schwartz, over that numeraire

#include <ql/instruments/payoffs.hpp>
#include <ql/methods/montecarlo/genericlsregression.hpp>
#include <ql/models/marketmodels/accountingengine.hpp>
#include <ql/models/marketmodels/browniangenerators/mtbrowniangenerator.hpp>
#include <ql/models/marketmodels/browniangenerators/sobolbrowniangenerator.hpp>
#include <ql/models/marketmodels/callability/bermudanswaptionexercisevalue.hpp>
#include <ql/models/marketmodels/callability/collectnodedata.hpp>
#include <ql/models/marketmodels/callability/lsstrategy.hpp>
#include <ql/models/marketmodels/callability/nothingexercisevalue.hpp>
#include <ql/models/marketmodels/callability/swapforwardbasissystem.hpp>
#include <ql/models/marketmodels/evolutiondescription.hpp>
#include <ql/models/marketmodels/evolvers/lognormalfwdratepc.hpp>
#include <ql/models/marketmodels/models/pseudorootfacade.hpp>
#include <ql/models/marketmodels/products/multistep/callspecifiedmultiproduct.hpp>
#include <ql/models/marketmodels/products/multistep/exerciseadapter.hpp>
#include <ql/models/marketmodels/products/multistep/multistepnothing.hpp>

#include <chrono>
#include <cmath>
#include <cstdio>
#include <iostream>
#include <memory>
#include <string>

using namespace QuantLib;

namespace {

struct Estimate {
    double value, error;
};

ext::shared_ptr<MarketModel> readModel() {
    Size count, factors;
    double shift;
    std::cin >> count >> factors >> shift;
    std::vector<double> times(count + 1), forwards(count);
    std::vector<Matrix> loadings(count, Matrix(count, factors));
    for (double& time : times) std::cin >> time;
    for (double& forward : forwards) std::cin >> forward;
    for (Matrix& step : loadings)
        for (double& loading : step) std::cin >> loading;
    return ext::make_shared<PseudoRootFacade>(loadings, times, forwards, std::vector<double>(count, shift));
}

std::unique_ptr<BrownianGeneratorFactory> numbers(const std::string& kind, unsigned long seed) {
    if (kind == "sobol") return std::make_unique<SobolBrownianGeneratorFactory>(SobolBrownianGenerator::Diagonal, seed);
    return std::make_unique<MTBrownianGeneratorFactory>(seed);
}

Estimate lastBond(const ext::shared_ptr<MarketModel>& model, const std::string& kind, Size paths) {
    LogNormalFwdRatePc evolver(model, *numbers(kind, 1), moneyMarketMeasure(model->evolution()));
    const std::vector<double>& accruals = model->evolution().rateTaus();
    double sum = 0, squares = 0;
    for (Size path = 0; path < paths; ++path) {
        double bond = evolver.startNewPath();
        for (Size step = 0; step < accruals.size(); ++step) {
            evolver.advanceStep();
            bond /= 1 + accruals[step] * evolver.currentState().forwardRate(step);
        }
        sum += bond;
        squares += bond * bond;
    }
    const double mean = sum / paths;
    return {mean, std::sqrt((squares / paths - mean * mean) / paths)};
}

Estimate bermudan(const ext::shared_ptr<MarketModel>& model, Size paths, Size training, double strike) {
    const EvolutionDescription& evolution = model->evolution();
    const std::vector<Size> numeraires = moneyMarketMeasure(evolution);
    const std::vector<ext::shared_ptr<Payoff>> payoffs(
        evolution.numberOfRates(), ext::make_shared<PlainVanillaPayoff>(Option::Call, strike));
    BermudanSwaptionExerciseValue swap(evolution.rateTimes(), payoffs);
    NothingExerciseValue control(evolution.rateTimes());
    MultiStepNothing waiting(evolution, 1, evolution.numberOfSteps());
    SwapForwardBasisSystem basis(evolution.rateTimes(), evolution.evolutionTimes());

    LogNormalFwdRatePc trainer(model, MTBrownianGeneratorFactory(2), numeraires);
    std::vector<std::vector<NodeData>> nodes;
    std::vector<std::vector<Real>> coefficients;
    collectNodeData(trainer, waiting, basis, swap, control, training, nodes);
    genericLongstaffSchwartzRegression(nodes, coefficients);

    const LongstaffSchwartzExerciseStrategy rule(basis, coefficients, evolution, numeraires, swap, control);
    const CallSpecifiedMultiProduct option(waiting, rule, ExerciseAdapter(swap));
    SequenceStatisticsInc statistics(1);
    AccountingEngine(ext::make_shared<LogNormalFwdRatePc>(model, MTBrownianGeneratorFactory(1), numeraires), option, 1.0)
        .multiplePathValues(statistics, paths);
    return {statistics.mean()[0], statistics.errorEstimate()[0]};
}

}  // namespace

int main(int, char** arguments) {
    const auto model = readModel();
    const auto start = std::chrono::steady_clock::now();
    const Estimate estimate =
        std::string(arguments[1]) == "paths"
            ? lastBond(model, arguments[2], std::stoul(arguments[3]))
            : bermudan(model, std::stoul(arguments[2]), std::stoul(arguments[3]), std::stod(arguments[4]));
    const std::chrono::duration<double> elapsed = std::chrono::steady_clock::now() - start;
    std::printf("%.9g %.12g %.6g\n", elapsed.count(), estimate.value, estimate.error);
}
