"""The best in each condition: which classifier is the most accurate, given how many examples?

The classifiers, with their default settings, and the Wisconsin breast cancer data ship with
scikit-learn.
"""

from sklearn import datasets, discriminant_analysis, model_selection, naive_bayes, neighbors

import orchestrator as rs

X, y = datasets.load_breast_cancer(return_X_y=True)
CLASSIFIERS = {
    "linear discriminant": discriminant_analysis.LinearDiscriminantAnalysis,
    "naive Bayes": naive_bayes.GaussianNB,
    "nearest neighbours": neighbors.KNeighborsClassifier,
}


def simulate(classifier, examples, seed):
    """Train on a random sample of the tumours, and test on 150 others."""
    X_train, X_test, y_train, y_test = model_selection.train_test_split(
        X, y, train_size=examples, test_size=150, stratify=y, random_state=seed
    )
    fitted = CLASSIFIERS[classifier]().fit(X_train, y_train)
    return {"percent correct": 100 * fitted.score(X_test, y_test)}


result = rs.select(
    simulate,
    list(CLASSIFIERS),
    conditions=rs.Conditions(rs.factorial(examples=[25, 50, 200, 400]), across="each"),
    objective="percent correct",
    direction="maximize",
    stop=rs.PGS(0.5),  # half a percentage point
    crn=True,  # every classifier gets the same samples
    seed=1,
    workers=0,
)
print(result)
result.plot("conditions").savefig("gallery-classifiers.png")
