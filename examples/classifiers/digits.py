"""Which of scikit-learn's classifiers reads most of 1,497 held-out digits rightly?"""

from sklearn import datasets, ensemble, naive_bayes, neighbors, svm, tree

import orchestrator as rs

X, y = datasets.load_digits(return_X_y=True)
CLASSIFIERS = {
    "forest": ensemble.RandomForestClassifier(30, random_state=0).fit(X[:300], y[:300]),
    "naive Bayes": naive_bayes.GaussianNB().fit(X[:300], y[:300]),
    "neighbours": neighbors.KNeighborsClassifier(3).fit(X[:300], y[:300]),
    "support vectors": svm.SVC().fit(X[:300], y[:300]),
    "tree": tree.DecisionTreeClassifier(random_state=0).fit(X[:300], y[:300]),
}


def score(name, item):
    return CLASSIFIERS[name].predict(X[[item]])[0] == y[item]


if __name__ == "__main__":
    items = rs.Conditions(range(300, len(X)), across="cases")
    ask = {"direction": "maximize", "stop": rs.PGS(0.01), "seed": 1}
    result = rs.select(score, list(CLASSIFIERS), conditions=items, **ask)
    print(result, f"It took {result.replications:,} of {5 * 1497:,} calls.")
    result.report("digits.html")
