"""Tune a support vector machine on scikit-learn's digits. Needs `pip install scikit-learn`.

The data are Alpaydin and Kaynak's handwritten digits, from the UCI repository.
"""

from sklearn import datasets, model_selection, svm

import evogo_keras as eg

images, labels = datasets.load_digits(return_X_y=True)
train_images, test_images, train_labels, test_labels = model_selection.train_test_split(
    images, labels, train_size=500, random_state=0
)

space = {
    "C": eg.Real(1e-3, 1e3, log=True),
    "gamma": eg.Real(1e-6, 1, log=True),
    "kernel": eg.Choice(["rbf", "poly", "sigmoid"]),
}


def accuracy(settings):
    model = svm.SVC(**settings)
    return model_selection.cross_val_score(model, train_images, train_labels, cv=3).mean()


result = eg.minimize(accuracy, space, budget=96, population_size=24, maximize=True, workers=2)
held_out = svm.SVC(**result.x).fit(train_images, train_labels).score(test_images, test_labels)
print(f"{result.x}\naccuracy: {result.fun:.3f} in cross-validation, {held_out:.3f} held out")
